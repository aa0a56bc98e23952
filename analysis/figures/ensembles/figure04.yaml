# Zero range on a ring. The paper's snapshot is at 1000; the later frames reach the steady state.
model:
  shape: 200
  particles: 2400
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: zero_range, n_max: 20}
times: {start: 1000, stop: 50000, every: 1000}
replicas: 8
seed: 1
