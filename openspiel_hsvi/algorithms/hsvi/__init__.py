"""Heuristic search value iteration on a stage graph. See docs/internals/method.md.

`search` is the main loop. It runs on the bounds of `cuts` (trees and POSGs) and of `beliefs` (one-
sided games and POMDPs). `markov` has the same loop as a kernel, for games that hide nothing.
"""
