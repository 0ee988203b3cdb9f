"""Heuristic search value iteration on a stage graph. See docs/internals/method.md."""
