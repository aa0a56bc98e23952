# Sedimentation: free particles between walls, a little faster to the left.
model:
  shape: 500
  boundary: reflecting
  particles: 100000
  hop_rate: {right: 9, left: 11}
  tumble_rate: 1
times: [2000]
replicas: 100  # The paper's 10,000,000 particles.
seed: 1
