"""Occupancy states, and the graph of stages over which they move."""
