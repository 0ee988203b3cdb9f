"""Figures, by matplotlib. Each function returns one, and writes it if it is given a path."""
