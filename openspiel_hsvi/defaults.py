"""Defaults that the library and the command line share. Importing them costs nothing."""

EPSILON = 1e-3
MAX_HISTORIES = 20_000_000
MAX_MOVES_PER_STAGE = 4
MEMORY_LIMIT = 3.0  # gigabytes
CHECK_SECONDS = 10.0
PORTIONS = (30, 44, 64, 100)  # per cent of player 0's actions
SUBSETS = 10

GENERATING_METHODS = ("isg-hsvi", "hisg-hsvi", "br-isg-hsvi")
REGRET_METHODS = ("cfr", "cfr+", "dcfr", "pcfr+")
METHODS = (
    "hsvi",
    "omg-hsvi",
    *GENERATING_METHODS,
    "lp",
    *REGRET_METHODS,
    "openspiel-cfr",
    "openspiel-cfr+",
    "openspiel-lp",
)
LP_SOLVERS = ("auto", "highs", "glop")
