"""The simulator: arrays in, arrays out.

Read `moves`, which is what a particle can do, and `plain_python`, which is the whole algorithm.
The rest gives the same bits faster:

- `rules` turns a model into integers, and `addresses` says where each random draw lives.
- `philox`, `sampling` and `initial` draw. `attempts`, `planning`, `smoothing`, `particle_list` and `merge`
  are the compiled loops, which are written with `lanes`. `region` holds a rectangle in their `layout`.
- `geometry`, `tiles`, `certify`, `passes` and `threads` advance a lattice of many cells in pieces.
- `recorder` takes a `state` on the way, with the hops and `tracers` that the loops `tally`.
- `trajectory` is the door: one replica, an epoch or a frame at a time.

`method: events` is another algorithm, with other bits: `plain_events`, compiled in `events`, `jam`, `waits`.

Everywhere in this package counts go by ``[y, x, internal state]``, and a 1D lattice is a single row.
"""
