"""Linear programming: our simplex methods, HiGHS and GLOP. No other package imports a solver."""
