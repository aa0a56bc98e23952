# One dense band in 2D, under exclusion, with no diagonal steps.
model:
  shape: [12, 128]
  directions: 4
  mean_density: 12
  hop_rate: 20
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 20}
initial: {kind: slab, inside: 19, outside: 5}
times: {start: 500, stop: 1000, every: 50}
replicas: 4
seed: 1
