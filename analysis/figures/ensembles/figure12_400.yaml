# One dense band on a ring, under exclusion with n_max = 400, at run lengths from 5 to 100.
model:
  shape: 80
  mean_density: 272
  hop_rate: 60
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 400}
initial: {kind: slab, inside: 400, outside: 80}   # A band that is not full breaks up when runs are long.
sweep:
  model.tumble_rate: [12, 10, 8, 6, 3, 1.5, 0.6]
times: {start: 100, stop: 500, every: 1}
replicas: 8
seed: 1
