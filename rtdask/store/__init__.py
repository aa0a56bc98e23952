"""The Zarr store, which is the only record of a run. docs/store.md gives its format.

- `variables` is the table of what is recorded. `schema` turns an ensemble into a `header`, and `grid`
  cuts its frames into chunks. `blocked` is the one coordinate that may be large.
- `discovery` finds out what is at a path. `writer` creates, extends and empties a store, and
  `additions` carries along the arrays that a user has put in it.
- `recorded` writes and verifies one variable, and `frames` all those of a frame. `inputs` and `checkpoints`
  do the same for theirs, and `chunks` encodes them.
- `claim` admits one driver at a time, and `status` reads progress.
- `reader` opens the Dataset, and `foreign` the parts of it that xarray wrote.
- `files` reads and writes single files, on one of the `backends`, with `patience`. `remote` is the
  backend for a URL, and `published` has those for web and FTP servers, which are only read.
"""
