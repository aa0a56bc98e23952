# A dense slab coexists with a dilute gas, at densities that do not depend on the run length.
#
# The equal-area rule, rtdask.theory.coexistence(ensemble.model), predicts 1.87 and 90.2 per site.
# Measure them in the late frames with rtdask.analysis.coexistence.
#
#   rtdask submit ensemble.yaml
#   rtdask view ensemble.zarr

model:
  shape: 200             # a ring
  mean_density: 35
  tumble_rate: 1         # hop_rate is set by the sweep
  interaction:
    kind: gaussian       # a particle feels the counts around it, with weights exp(-r^2/k)
    k: 8
    n_max: 50

initial: {kind: slab, inside: 70, outside: 5}   # its width follows from the number of particles
sweep:
  model.hop_rate: [20, 40]                      # a dimension of the result, named hop_rate

times: {stop: 2000, every: 50}
replicas: 2
seed: 1
