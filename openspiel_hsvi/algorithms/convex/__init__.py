"""Convex extensive-form games, solved as one linear program (McMahan and Gordon, 2007)."""
