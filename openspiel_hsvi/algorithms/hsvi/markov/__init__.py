"""HSVI on games that hide nothing, whose bounds are two numbers for each world state.

`markov_hsvi` has the methods. Without a horizon they search by `trajectories`. With one, `timed`
sweeps over `layers`. Both solve the matrix games of `backup`.
"""
