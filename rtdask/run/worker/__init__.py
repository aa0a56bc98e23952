"""What a worker executes.

- `replicas` is the task for whole lattices, and `blocks` has those for split ones.
- Each is told an `assignment`, and keeps a `link` to its driver.
- `loop` takes the frames of a `schedule`, from a `lockstep` of whole replicas or from a split one.
"""
