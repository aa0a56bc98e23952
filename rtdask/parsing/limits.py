"""The limits on files, arrays and formulas. docs/ensemble-file.md lists them for users."""

FILE_BYTES = 2**20
NESTING = 32
FILE_VALUES = 1_000_000  # After aliases are expanded.

ARRAY_VALUES = 2**36
LISTED_VALUES = 2**24  # In an array that is given as nested lists.

NUMBER = 1e300
FORMULA_CHARACTERS = 4000
FORMULA_DEPTH = 100
