"""The payoff operator of a public tree, which is unfolded from a graph of its distinct nodes."""
