# The phase diagram under exclusion: which densities coexist, at each run length.
#
#   rtdask submit ensemble.yaml                         about two minutes on two cores
#   rtdask analyze ensemble.zarr --report report.html   which points separated, drawn over the theory
#
# In Python, rtdask.analysis.phase_diagram(ds) measures it, and rtdask.plots.phase_diagram(ds) draws it.
# rtdask.theory.coexistence(ds.sel(hop_rate=10, mean_density=45), "lattice") predicts 24.0 and 97.0.

model:
  shape: 100             # a ring
  tumble_rate: 1         # so the hop rate is the run length
  interaction:
    kind: exclusion
    n_max: 100           # the theory is the limit of large n_max

# A slab dissolves outside the binodal, and lasts inside it unless it is thin. From a flat start, the points
# between the binodal and the spinodal would have to wait for a domain to nucleate.
initial: {kind: slab, inside: 100, outside: 0}
sweep:
  model.hop_rate: [3, 5, 7, 10, 15, 25, 50]   # nothing separates below 4
  model.mean_density: [30, 45, 75]

times: {stop: 4000, every: 10}   # the second half is measured
replicas: 4
seed: 1
