# Figure 10 with 8 headings, exactly as printed: 1.6 particles per site.
model:
  shape: [500, 500]
  directions: 8
  particles: 400000
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 20}
times: [2500]
seed: 1
