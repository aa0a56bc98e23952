# Free particles on a ring, with a speed to the left that depends on the site.
model:
  shape: 200
  particles: 100000
  hop_rate: {right: 10, left: "2*exp((x + 1 - 100)^2/5000)"}
  tumble_rate: 1
times: [200]
replicas: 20  # The paper's 2,000,000 particles.
record_directions: true
seed: 1
