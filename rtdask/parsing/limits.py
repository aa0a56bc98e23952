"""Every limit on a request. docs/ensemble-file.md lists them for users."""

FILE_BYTES = 2**20
NESTING = 32
FILE_VALUES = 1_000_000  # After aliases are expanded.

ARRAY_VALUES = 2**36
LISTED_VALUES = 2**24  # In an array that is given as nested lists.

FORMULA_CHARACTERS = 4000
FORMULA_DEPTH = 100
FORMULA_WORK = 2**36  # Sites times operations, to check one rate.

SIDE_2D = 2**20
SITES_1D = 2**28
PARTICLES = 2**48
PARTICLES_PER_CELL = 2**31 - 1
RATE = 1e15  # For laws too. Any product of them stays finite.

N_MAX = 2**24
N_MAX_SMOOTH = 2**16
KERNEL_SIDE = {1: 4097, 2: 257}  # By the number of dimensions.

CELL_SIDE = 512
ONE_CELL_SITES = 512**2  # Up to here a 2D lattice is one cell, unless `engine.cell` says otherwise.
WHOLE_SITES = 2**27

TIME = 1e15
TIMES = 1_000_000
REPLICAS = 10_000_000
SWEEP_POINTS = 65_536
SWEEP_AXES = 16
FRAMES = 1_000_000_000  # Sweep points times replicas times times.
SEED = 2**128 - 1
WORKERS = 100_000
