# Hard-core particles that turn and diffuse, and never tumble, gather into dense clusters.
#
# An active lattice gas, modelled on Whitelam, Klymko and Mandal (2018). Check their rates before you compare.
#
#   rtdask submit ensemble.yaml     about half a minute on two cores
#   rtdask view ensemble.zarr       browse the frames
#
# In Python, rtdask.plots.msd(ds) shows how the clusters hold the tracers back.

model:
  shape: [128, 128]
  directions: 4
  mean_density: 0.3
  hop_rate: 15           # forwards, on top of the passive hops
  passive_rate: 1        # to each of the four neighbours
  turn_rate: 0.1         # by a right angle, each way
  tumble_rate: 0
  interaction: {kind: exclusion, n_max: 1}

times: {start: 0.1, stop: 10000, count: 21, spacing: log}
replicas: 8
seed: 1
record: {tracers: 500}   # for rtdask.analysis.msd
