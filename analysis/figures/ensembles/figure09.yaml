# Exclusion on a ring, on both sides of the stability boundary. The paper draws the boundary alone.
model:
  shape: 100
  mean_density: 75
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 100}
sweep:
  model.mean_density: [35, 45, 55, 65, 75, 85, 95]
  model.hop_rate: [2, 3, 6, 9, 14]
times: [500]
replicas: 2
seed: 1
