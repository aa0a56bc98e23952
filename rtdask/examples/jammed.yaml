# Hard-core particles with long runs jam into clusters, which the rejection-free method skips.
#
#   rtdask submit ensemble.yaml     about 15 seconds on two cores; without `engine`, several minutes
#   rtdask view ensemble.zarr       browse the frames
#
# In Python, rtdask.plots.cluster_sizes(ds) shows how large the clusters are.

model:
  shape: [200, 200]
  directions: 4
  mean_density: 0.3
  hop_rate: 1
  tumble_rate: 0.001     # a run is 1,000 sites long, unless something stops it
  interaction: {kind: exclusion, n_max: 1}

engine: {method: events}   # as exact as the default, `attempts`, and slower where little is jammed

times: [0, 10, 100, 1000, 10000, 100000, 1000000]
replicas: 8
seed: 1
