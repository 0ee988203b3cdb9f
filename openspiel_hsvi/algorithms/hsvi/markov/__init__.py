"""Bounds as two numbers for each world state: for games that hide nothing."""
