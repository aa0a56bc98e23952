"""What a worker executes.

- `life` is a group of replicas from one checkpoint to the next, whether their lattices are whole or split.
  It follows the `agenda` of frames that a `schedule` gives.
- `replicas` is the task that does this on one worker, with a `lockstep` of whole lattices.
  `blocks` has the tasks of a lattice that the driver has split over several.
- Each task is told an `assignment`, and keeps a `link` to its driver.
"""
