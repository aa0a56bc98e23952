"""The simulator: arrays in, arrays out.

Read `twin` first. It is the whole algorithm in plain Python, and the rest gives its bits faster:

- `rules` turns a model into integers, and `addresses` says where each random draw lives.
- `philox`, `sampling` and `initial` draw. `attempts`, `felt`, `listing` and `merge` are the kernels,
  which are written with `lanes` and `pages`.
- `region` holds a rectangle of the lattice in the kernels' form.
- `geometry`, `tiles` and `certify` advance a lattice of many cells in pieces.
- `trajectory` is the door: one replica, an epoch or a frame at a time.

Everywhere in this package a state is ``counts[y, x, heading]``, and a 1D lattice is a single row.
"""
