# Free particles between walls, 11 times faster in the middle. The paper numbers sites from 1.
model:
  shape: 500
  boundary: reflecting
  particles: 50000
  hop_rate: "1 + 10*(150 < x + 1 < 350)"
  tumble_rate: 1
times: [5000]
replicas: 8  # Free particles are independent, so these are the paper's 400,000.
seed: 1
