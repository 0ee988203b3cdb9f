"""Cuts that serve at every step of a long horizon, as the nodes of a controller with cycles."""
