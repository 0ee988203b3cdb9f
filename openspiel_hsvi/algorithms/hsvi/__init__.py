"""Heuristic search value iteration on a stage graph. docs/method.md has the mathematics."""
