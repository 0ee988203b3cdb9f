"""Policy iteration for long horizons, whose cuts serve at every step as a controller's nodes.

`long_ladder` shares the time between the ladder and each player's loops. A loop
(`policy_iteration`) improves a `controller` on a discounted game without the horizon, and `endings`
turns that into a guarantee in the true game.
"""
