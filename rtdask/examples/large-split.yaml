# One lattice of 25 million particles, split among workers, with the very same result as unsplit.
#
#   rtdask submit ensemble.yaml --dry-run     the blocks, the memory, the disk and the time
#   rtdask submit ensemble.yaml               a few minutes on two cores
#   rtdask view ensemble.zarr
#
# To go on to later times, add them below and submit again.

model:
  shape: [2048, 2048]
  mean_density: 6
  hop_rate: 10
  tumble_rate: 1
  interaction: {kind: exclusion, n_max: 10}

times: [5, 10, 20, 50]
seed: 1
split: auto              # as many blocks as the workers need; or blocks along [y, x], such as [2, 2]

# On a cluster, the output must be where every worker sees it.
# output: s3://bucket/large.zarr
# cluster: {kind: slurm, jobs: 4, options: {cores: 16, memory: 32GB, walltime: "04:00:00"}}
