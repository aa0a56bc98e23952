# Zero range between walls, with a bias to the left. The paper does not give the lattice.
model:
  shape: 200
  boundary: reflecting
  particles: 2400
  hop_rate: {right: 9, left: 11}
  tumble_rate: 1
  interaction: {kind: zero_range, n_max: 20}
times: {start: 40001, stop: 50000, every: 1}
replicas: 4
seed: 1
