# Coarsening with Gaussian kernels of two widths.
model:
  shape: [200, 200]
  particles: 240000
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: gaussian, n_max: 10, k: 1}
sweep:
  model.interaction.k: [1, 2]
times: [0, 10, 25, 50, 100, 175, 250, 350, 500, 700, 1000, 1500, 2500, 3500, 5000]
replicas: 4
seed: 1
