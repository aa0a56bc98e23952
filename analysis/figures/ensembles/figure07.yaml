# The exclusion model whose free energy is drawn. The figure is theory alone, so nothing moves.
model:
  shape: 200
  particles: 10000
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 100}
times: [0]
seed: 1
