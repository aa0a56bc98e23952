# One dense band on a ring, under exclusion with n_max = 25, at run lengths from 5 to 100.
model:
  shape: 80
  mean_density: 17
  hop_rate: 60
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 25}
initial: {kind: slab, inside: 25, outside: 5}   # A band that is not full breaks up when runs are long.
sweep:
  model.tumble_rate: [12, 10, 8, 6, 3, 1.5, 0.6]
times: {start: 100, stop: 2000, every: 1}
replicas: 8
seed: 1
