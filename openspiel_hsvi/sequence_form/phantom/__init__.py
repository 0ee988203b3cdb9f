"""The payoff operator of a board game whose players do not see each other's stones."""
