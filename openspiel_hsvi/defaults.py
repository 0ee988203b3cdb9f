"""Defaults that the library and the command line share. Importing them costs nothing."""

EPSILON = 1e-3
MAX_HISTORIES = 20_000_000
MAX_MOVES_PER_STAGE = 4
MEMORY_LIMIT = 3.0  # gigabytes
CHECK_SECONDS = 10.0

METHODS = ("hsvi", "omg-hsvi", "openspiel-cfr", "openspiel-cfr+", "openspiel-lp")
LP_SOLVERS = ("auto", "highs", "glop")
