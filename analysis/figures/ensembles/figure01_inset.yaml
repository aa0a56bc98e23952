# Free particles between walls that tumble only in the middle.
model:
  shape: 500
  boundary: reflecting
  particles: 25000
  hop_rate: 10
  tumble_rate: "1*(150 < x + 1 < 350)"
times: [5000]
replicas: 4  # The paper's 100,000 particles.
seed: 1
