"""The softmax of the entropic rules, with as few exponentials as it can have."""

import math

import numba

from openspiel_hsvi.runtime.arrays import Floats

# Below this a probability would slow the plans down with subnormal numbers, and never count.
_LEAST_LOGIT = -100.0


@numba.njit(inline="always")
def softmax(logits: Floats, strategy: Floats) -> float:
    """Writes the softmax into `strategy`, and returns the logarithm of the sum of exponentials."""
    if len(logits) == 1:
        return logits[0]
    if len(logits) == 2:  # The commonest case needs no loop, whose branches are hard to predict.
        best, lag = int(logits[1] > logits[0]), -abs(logits[1] - logits[0])
        odds = math.exp(lag) if lag > _LEAST_LOGIT else 0.0
        strategy[best], strategy[1 - best] = 1 / (1 + odds), odds / (1 + odds)
        return logits[best] + math.log(1 + odds)
    most, total = logits[0], 0.0
    for action in range(len(logits)):
        most = max(most, logits[action])
    for action in range(len(logits)):
        lag = logits[action] - most
        strategy[action] = 1.0 if lag == 0 else math.exp(lag) if lag > _LEAST_LOGIT else 0.0
        total += strategy[action]
    for action in range(len(logits)):
        strategy[action] *= 1 / total
    return most + math.log(total)
