# Crowded particles separate into dense and dilute domains, which grow as t^(1/3).
#
#   rtdask submit ensemble.yaml     run it: about two minutes on two cores (--dry-run shows the cost first)
#   rtdask analyze ensemble.zarr    domain sizes and the exponent
#   rtdask view ensemble.zarr       browse the frames

model:
  shape: [128, 128]      # [y, x]; a single number is a 1D lattice
  boundary: periodic     # or reflecting, or {x: reflecting, y: periodic}
  directions: 8          # or 4, which gives elongated domains
  mean_density: 6        # particles per site; or give their number as `particles`
  hop_rate: 10           # a free particle's speed, in sites per unit of time
  tumble_rate: 1         # how often it draws a new heading
  interaction:
    kind: exclusion      # or none, zero_range, gaussian (with k), kernel (with weights)
    n_max: 10            # a hop onto n particles is slowed by 1 - n/n_max

# A list, or {stop: 1000, every: 100}, or {start: 10, stop: 1000, count: 15, spacing: log}.
times: [10, 20, 50, 100, 150, 200, 300, 400, 500, 700, 1000, 1250, 1500]
replicas: 16             # raise this and submit again: finished work is kept
seed: 1                  # leave it out to have one drawn

# output: coarsening.zarr                  # by default this file's name, with .zarr
# sweep: {model.tumble_rate: [0.5, 1]}     # each swept key is a dimension of the result
# cluster: {kind: local, workers: 2}       # by default one worker for each core
