import numpy as np

ODDS = np.loadtxt("odds.txt")


def act(player, tensors, legal):
    odds = legal * ODDS
    return odds / odds.sum(axis=1, keepdims=True)
