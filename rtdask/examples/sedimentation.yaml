# Free particles that run faster to the left settle into an exponential profile between walls.
#
# The exact steady state falls by 207/209 from each site to the next: figure 2 of Thompson, Tailleur,
# Cates and Blythe (2011). Compare the last frame with rtdask.theory.steady_state(ensemble.model).
#
#   rtdask submit ensemble.yaml
#   rtdask view ensemble.zarr

model:
  shape: 500                       # a single number is a 1D lattice
  boundary: reflecting             # a hop into a wall turns the particle round
  particles: 20_000
  hop_rate: {right: 9, left: 11}   # a rate may also be a formula, such as "1 + 10*(150 < x < 350)"
  tumble_rate: 1

times: {stop: 2000, every: 50}     # time 0 is the initial state
replicas: 4
seed: 1
record_directions: true            # also store the counts by heading
