"""HSVI on trees, POSGs and factored games, with bounds that are sets of *cuts*.

A cut (`cut`) generalises an alpha vector: it is a strategy, with the most that each of the
opponent's histories gets against it. `bounds` joins the two LPs of a stage (`backup`) to the main
loop, and `successors` chooses where that goes next. `ladder` and `loops` scale the search to models
with many histories and with long horizons.
"""
