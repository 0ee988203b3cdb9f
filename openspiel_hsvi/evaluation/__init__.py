"""Checks of results and descriptions of games."""
