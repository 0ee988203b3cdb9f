"""Magnetic mirror descent with the dilated entropy (Sokota et al., 2023).

With the gradient g, the negative dilated entropy d and its divergence D, the next plan is the x
with the most  eta (g . x - alpha d(x)) - D(x, x_t).  At a state with the values q that is

    strategy'  in proportion to  exp((log strategy + eta q) / (1 + eta alpha)),

and the parent gets (1 + eta alpha) / eta times the logarithm of the sum of those terms. With small
steps the last iterate converges to the quantal response equilibrium of temperature alpha. It nears
a Nash equilibrium only as alpha falls.
"""

import math

from openspiel_hsvi.algorithms.baselines.softmax import softmax
from openspiel_hsvi.algorithms.baselines.step_size import unit_step
from openspiel_hsvi.algorithms.rule import Rule
from openspiel_hsvi.problems.sequence_game import SequenceFormGame
from openspiel_hsvi.runtime.arrays import Floats

# The first eta times alpha. Above 1, the iterates keep up with a temperature that falls as 1 / t.
_FIRST_PULL = 4.0


def mmd(
    form: SequenceFormGame,
    eta: float | None = None,
    alpha: float | None = None,
    anneal: float | None = None,
    average: float | None = None,
    alternating: bool | None = None,
) -> Rule:
    """Iteration t has the step size eta and the temperature alpha / t^anneal.

    With an alpha, the defaults are those of OpenSpiel's `MMDDilatedEnt`, but for eta. Without one,
    the temperature falls as 1 / t, and the players alternate, which keeps a constant step stable.
    """
    if anneal is None:
        anneal = 1 if alpha is None else 0
    if alternating is None:
        alternating = anneal > 0
    if average is None:
        average = 1 if anneal else 0
    if eta is None:
        eta = unit_step(form)
        if alpha and not alternating:  # The paper's theorem needs eta <= alpha / L^2.
            eta *= min(alpha * eta, 1)
    if alpha is None:
        alpha = _FIRST_PULL / eta
    return Rule(
        magnetic_step,
        average=average,
        alternating=alternating,
        last=True,
        eta=float(eta),
        alpha=float(alpha),
        anneal=float(anneal),
    )


def magnetic_step(
    values: Floats,
    strategy: Floats,
    memory: Floats,
    t: float,
    eta: float,
    alpha: float,
    anneal: float,
) -> float:
    """The memory has the logarithms of the strategy, which cannot underflow."""
    alpha *= t**-anneal
    kept = 1 / (1 + eta * alpha)
    if t == 1:
        memory[:, 0] = -math.log(len(values))
    for action in range(len(values)):
        values[action] = kept * (memory[action, 0] + eta * values[action])
    log_sum = softmax(values, strategy)
    for action in range(len(values)):
        memory[action, 0] = values[action] - log_sum
    return log_sum * (1 / eta + alpha)
