"""Run ensembles: on Dask, or in this process.

- `run` is what users hold, and `launch` prepares a store and a cluster for it. `detached` does the
  same in a process that outlives its caller.
- `driver` keeps the workers busy with `replicas` (whole lattices) or, through `split`, with `blocks`.
- `job` is what every task is told, and `progress` adds up what the tasks report.
- `clients` finds or starts the cluster. `simulate` needs none.
"""
