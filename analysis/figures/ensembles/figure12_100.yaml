# One dense band on a ring, under exclusion with n_max = 100, at run lengths from 5 to 100.
model:
  shape: 80
  mean_density: 68
  hop_rate: 60
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 100}
initial: {kind: slab, inside: 100, outside: 20}   # A band that is not full breaks up when runs are long.
sweep:
  model.tumble_rate: [12, 10, 8, 6, 3, 1.5, 0.6]
times: {start: 100, stop: 2000, every: 1}
replicas: 8
seed: 1
