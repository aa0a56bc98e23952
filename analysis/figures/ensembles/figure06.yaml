# A Gaussian kernel on a ring, at two run lengths. The paper does not give the lattice.
model:
  shape: 200
  particles: 5000
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: gaussian, n_max: 50, k: 2}
sweep:
  model.hop_rate: [10, 100]
times: [1000]
replicas: 8
seed: 1
