"""Linear programs that are solved again and again. Only this package imports an LP solver."""
