"""The loops that the released seeds belong to. They may get faster, but never gain physics or change a bit.

Read `moves`, which is what a particle can do, and `plain_python`, which is the whole algorithm. The rest
gives the same bits faster:

- `rounded` turns a model into integers, and `loop` offers it to the rest of the engine.
- `initial` draws the state at time 0.
- `attempts` is the hot loop. Its steps are in `planning`, `commit`, `sieve`, `smoothing` and `tally`.
- That loop works on a `particle_list`, which a `region` holds in the form of `layout`.
- `merge` interleaves the attempts of many cells.
- `method: events` is another algorithm, with other bits: `plain_events`, compiled in `events` and `jam`.
"""
