# An ensemble for a scheduler from scheduler.sh, compose.yaml or kubernetes.yaml.
model:
  shape: [200, 200]
  mean_density: 6
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 10}
times: [250, 500, 1000, 2500, 5000]
replicas: 8
seed: 1

# Workers write to the store themselves: give a path that every host shares, or an s3:// URL.
output: /data/coarsening.zarr

cluster:
  kind: scheduler
  address: tls://127.0.0.1:8786
  tls: {ca: certs/ca.pem, cert: certs/client.pem, key: certs/client.key}
