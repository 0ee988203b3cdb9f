"""Optimistic mirror descent with the dilated entropy (Farina, Kroer and Sandholm, 2019).

The last gradient g predicts the next, so each iteration takes the same proximal step twice:

    z' = prox(z, eta g),    x' = prox(z', eta g).

The players play x. For the entropy the steps add up, so x' = prox(z, 2 eta g) is one softmax at
each state. A state hands its parent the value of that double step, divided by 2 eta. Its memory
moves by the single step, less the same value, which cancels what the parent's memory gains by it.
"""

import math

from openspiel_hsvi.algorithms.baselines.softmax import softmax
from openspiel_hsvi.algorithms.baselines.step_size import unit_step
from openspiel_hsvi.algorithms.rule import Rule
from openspiel_hsvi.problems.sequence_game import SequenceFormGame
from openspiel_hsvi.runtime.arrays import Floats


def omd(
    form: SequenceFormGame, eta: float | None = None, average: float = 0, alternating: bool = False
) -> Rule:
    """The step size eta is constant."""
    if eta is None:
        eta = unit_step(form) / 2
    return Rule(
        optimistic_step, average=average, alternating=alternating, last=True, eta=float(eta)
    )


def optimistic_step(
    values: Floats, strategy: Floats, memory: Floats, t: float, eta: float
) -> float:
    if t == 1:
        memory[:, 0] = -math.log(len(values))
    for action in range(len(values)):
        step = eta * values[action]
        memory[action, 0] += step
        values[action] = memory[action, 0] + step
    half = softmax(values, strategy) / 2
    for action in range(len(values)):
        memory[action, 0] -= half
    return half * (1 / eta)
