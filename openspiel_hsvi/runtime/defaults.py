"""Defaults that the library and the command line share. Importing them costs nothing."""

EPSILON = 1e-3
MAX_HISTORIES = 20_000_000
MAX_CHECKED_HISTORIES = 1_000_000  # of a factored game, in the checks that walk it
MAX_MOVES_PER_STAGE = 4
MEMORY_LIMIT = 3.0  # gigabytes
RUN_SECONDS = 60.0  # for each run of an experiment
CHECK_SECONDS = 10.0
MATCH_RISK = 1e-3  # the most probability with which a right policy fails a match
PORTIONS = (30, 44, 64, 100)  # per cent of player 0's actions
SUBSETS = 10

LP_SOLVERS = ("auto", "highs", "glop")
MAX_EXPONENT = 20  # of a weight t ** exponent, which then stays finite in any run
