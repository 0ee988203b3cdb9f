"""HSVI on games in which an occupancy state is a belief: one-sided games and POMDPs.

`belief_hsvi` is the method, and `one_sided` and `pomdp` are the two backups. They share
`lower_bound` and `initial_bounds`. The upper bound is the `hull` for the first, and the `sawtooth`
with `erasure` for the second.
"""
