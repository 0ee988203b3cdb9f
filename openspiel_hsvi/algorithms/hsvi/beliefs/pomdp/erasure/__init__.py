"""A second upper bound, for POMDPs whose hidden part moves without chance.

A noisy observation is a mix of exact ones. A sensor that is right with probability 0.9 tells the
truth with probability 0.8, and otherwise tosses a coin. An agent that is told which of the two
happened does at least as well: its channel *erases*, and never lies. Its beliefs are the first one
with states struck out, so they repeat exactly, and need a table in place of the sawtooth.
"""
