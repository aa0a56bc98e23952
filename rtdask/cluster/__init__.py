"""Where a run happens.

- `description` says which cluster it is, and what it has. `job_options` reads a queue's options.
- `clients` connects to it. A cluster of our own has a `host`, whose `host_process` runs `local_host` or
  `jobqueue`, with what is peculiar to `slurm`.
"""
