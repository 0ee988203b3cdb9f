"""The iterations of CFR and its variants (Kovařík et al., 2019, section 5).

The counterfactual values of all a player's sequences are one product of the payoff matrix with the
opponent's realisation plan, and one pass up the player's information states. The players update in
turn, as in OpenSpiel.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.arrays import Floats, offsets
from openspiel_hsvi.compiled import kernel
from openspiel_hsvi.sequence_form.treeplex import SequenceForm

# Unsigned, which spares the check for negative indices, and short, which spares the cache.
Indices = NDArray[np.uint32]

_BEHAVIOUR, _PLAN, _REGRET, _TOTAL, _VALUE = range(5)
# Discounting would take regrets down to subnormal numbers, which are slow.
_NEGLIGIBLE = 1e-280


class Rule(NamedTuple):
    """After iteration t, positive regrets keep t^alpha / (t^alpha + 1), negative ones the same with
    beta, and the plan enters the average with the weight t^gamma (Brown and Sandholm, 2019)."""

    alpha: float
    beta: float
    gamma: float
    # Whether the next regret is predicted to be the last (Farina, Kroer and Sandholm, 2021).
    is_predictive: bool = False


RULES = {
    "cfr": Rule(math.inf, math.inf, 0.0),
    "cfr+": Rule(math.inf, -math.inf, 1.0),
    "dcfr": Rule(1.5, 0.0, 2.0),
    "pcfr+": Rule(math.inf, -math.inf, 2.0, is_predictive=True),
}


class Regrets:
    """Both players' states and sequences in one numbering, player 0's first."""

    def __init__(self, form: SequenceForm, rule: Rule) -> None:
        first, second = form.treeplexes
        self._shift = shift = first.num_sequences
        size = shift + second.num_sequences
        rows, columns, values = form.payoffs
        # Each sequence lists what it pays the opponent's, so one that is not played is skipped.
        sources = np.concatenate([rows, columns + shift])
        order = sources.argsort(kind="stable")
        indices = (
            [0, first.num_states, first.num_states + second.num_states],
            [0, shift, size],
            np.concatenate([first.parents, shift + second.parents]),
            np.concatenate([first.starts[:-1], shift + second.starts[:-1]]),
            np.concatenate([first.starts[1:], shift + second.starts[1:]]),
            offsets(np.bincount(sources, minlength=size)),
            np.concatenate([columns + shift, rows])[order],
        )
        self._table = np.zeros((5, size))
        for span, treeplex in zip((slice(shift), slice(shift, size)), form.treeplexes, strict=True):
            owners = treeplex.owners()
            self._table[_BEHAVIOUR, span] = 1 / np.bincount(owners)[owners]
            self._table[_PLAN, span] = treeplex.plan(np.ones(1), np.zeros(len(owners)))
        self._arguments: tuple[Any, ...] = (
            *(np.asarray(own, np.uint32) for own in indices),
            np.concatenate([-values, values])[order],
            *rule,
        )
        self.work = size + len(sources)  # of an iteration
        self.iterations = 0

    def iterate(self, count: int) -> None:
        _iterate(self._table, self.iterations, count, *self._arguments)
        self.iterations += count

    def average(self) -> list[Floats]:
        return np.split(self._table[_TOTAL].copy(), [self._shift])

    def current(self) -> list[Floats]:
        return np.split(self._table[_BEHAVIOUR].copy(), [self._shift])


@kernel
def _iterate(
    table: Floats,
    done: int,
    count: int,
    state_bounds: Indices,
    sequence_bounds: Indices,
    parents: Indices,
    firsts: Indices,
    ends: Indices,
    starts: Indices,
    targets: Indices,
    payoffs: Floats,
    alpha: float,
    beta: float,
    gamma: float,
    is_predictive: bool,
) -> None:
    behaviour, plan, regrets = table[_BEHAVIOUR], table[_PLAN], table[_REGRET]
    totals, values = table[_TOTAL], table[_VALUE]
    for turn in range(2 * count):
        player, t = turn % 2, float(done + 1 + turn // 2)
        keep_gain = 1.0 if alpha == np.inf else t**alpha / (t**alpha + 1)
        keep_loss = 1.0 * (beta > 0) if abs(beta) == np.inf else t**beta / (t**beta + 1)
        weight = t**gamma

        for action in range(sequence_bounds[player], sequence_bounds[player + 1]):
            totals[action] += weight * plan[action]
            values[action] = 0.0
        for other in range(sequence_bounds[1 - player], sequence_bounds[2 - player]):
            reach = plan[other]
            if reach != 0:
                for entry in range(starts[other], starts[other + np.uint32(1)]):
                    values[targets[entry]] += reach * payoffs[entry]

        low, high = np.int64(state_bounds[player]), np.int64(state_bounds[player + 1])
        for signed in range(high - 1, low - 1, -1):
            state = np.uint32(signed)
            first, end = firsts[state], ends[state]
            if end - first == 1:
                values[parents[state]] += values[first]
                continue
            value, total = 0.0, 0.0
            for action in range(first, end):
                value += behaviour[action] * values[action]
            values[parents[state]] += value
            for action in range(first, end):
                gain = values[action] - value
                regret = regrets[action] + gain
                regret *= keep_gain if regret >= 0 else keep_loss
                regrets[action] = regret = regret if abs(regret) > _NEGLIGIBLE else 0.0
                behaviour[action] = max(regret + gain if is_predictive else regret, 0.0)
                total += behaviour[action]
            for action in range(first, end):
                behaviour[action] = behaviour[action] / total if total > 0 else 1 / (end - first)

        for later in range(state_bounds[player], state_bounds[player + 1]):
            reach = plan[parents[later]]
            for action in range(firsts[later], ends[later]):
                plan[action] = reach * behaviour[action]
