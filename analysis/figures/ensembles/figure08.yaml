# Exclusion on a ring, at three run lengths. The paper does not give the lattice.
model:
  shape: 200
  particles: 10000
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 100}
sweep:
  model.hop_rate: [10, 20, 100]
times: [1000]
replicas: 6
seed: 1
