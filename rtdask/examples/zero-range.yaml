# Particles that slow down on crowded sites pile up on isolated sites, and form no domains.
#
# This is figure 4 of Thompson, Tailleur, Cates and Blythe (2011). Compare the histogram of the late
# frames with the exact one, rtdask.theory.zero_range_state(ensemble.model).
#
#   rtdask submit ensemble.yaml
#   rtdask view ensemble.zarr

model:
  shape: 200             # a ring
  particles: 2400
  hop_rate: 10
  tumble_rate: 1
  interaction:
    kind: zero_range     # a particle feels the count n on its own site, itself included
    n_max: 20
    # speed: "max(1 - n/n_max, 1/n_max)"   # the default law; any formula in n and n_max will do

times: {stop: 2000, every: 10}
replicas: 8
seed: 1
