# Cups that open to the left rectify the particles' runs, and drive a current with no force.
#
# Free particles, so the steady current is known exactly: rtdask.plots.current(ds) draws both.
#
#   rtdask submit ensemble.yaml     a few seconds
#   rtdask analyze ensemble.zarr    the current, with its error
#   rtdask view ensemble.zarr       browse the frames; obstacles are grey

model:
  shape: [40, 40]
  directions: 4
  mean_density: 2        # per open site
  hop_rate: 10
  tumble_rate: 1
  # In each square of 5 x 5 sites, (x, y) = (2, 1), (3, 2) and (2, 3) are blocked.
  obstacles: "(x % 5 == 2 and abs(y % 5 - 2) == 1) or (x % 5 == 3 and y % 5 == 2)"

times: {stop: 2000, every: 200}
replicas: 8
seed: 1
record:
  hops: true             # for rtdask.analysis.current
  average: 1             # averaged_density: the mean of a sample at each unit of time since the frame before
