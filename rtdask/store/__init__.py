"""The Zarr store, which is the truth about a run: docs/store.md gives its format.

- `schema` names the variables, and `metadata` creates and extends them.
- `frames` writes and verifies density fields, and `checkpoints` keeps the states to resume from.
- `claim` admits one driver at a time, and `status` reads progress.
- `objects` reads and writes single files, at a path or a URL. `reader` opens the Dataset.
"""
