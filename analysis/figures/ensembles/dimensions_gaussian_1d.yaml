# One dense band on a ring, with a Gaussian kernel. It starts away from every predicted density.
model:
  shape: 128
  mean_density: 12
  hop_rate: 20
  tumble_rate: 1
  interaction: {kind: gaussian, n_max: 20, k: 2}
initial: {kind: slab, inside: 28, outside: 3}
times: {start: 1000, stop: 1500, every: 50}
replicas: 8
seed: 1
