"""Poker's sequence form, as the product of a betting tree and a tree of boards.

docs/internals/poker.md describes it.
"""
