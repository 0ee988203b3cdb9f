"""Comparing methods on games: runs in processes of their own, and a folder of results."""
