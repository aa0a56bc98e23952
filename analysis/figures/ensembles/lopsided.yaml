# A smooth kernel with no hard core: centred, or moved one site ahead of the particle.
model:
  shape: 200
  mean_density: 35
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: kernel, n_max: 50, weights: [1, 4, 6, 4, 1]}
sweep:
  model.interaction:
    centred: {kind: kernel, n_max: 50, weights: [1, 4, 6, 4, 1]}
    lopsided:
      kind: kernel
      n_max: 50
      weights: {right: [0, 0, 1, 4, 6, 4, 1], left: [1, 4, 6, 4, 1, 0, 0]}
  model.hop_rate: [10, 20, 50]
times: [800, 900, 1000]
replicas: 4
seed: 1
