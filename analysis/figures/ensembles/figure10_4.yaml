# Exclusion with 4 headings. The paper's 400,000 particles do not separate, so this has 12 per site.
model:
  shape: [500, 500]
  directions: 4
  mean_density: 12
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 20}
times: [250, 500, 1000, 1500, 2000, 2500]
seed: 1
