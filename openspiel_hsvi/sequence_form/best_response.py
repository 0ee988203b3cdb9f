"""Exact best responses in sequence form."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.sequence_form.form import Form
from openspiel_hsvi.sequence_form.treeplex import Treeplex

_TINY = 1e-160


def best_response(
    form: Form, player: int, opposing: NDArray, tremble: float = 0.0
) -> tuple[float, Ints]:
    """The most that the player gets against the opponent's weights, and its choice at each state.

    The payoff of player 1 is minus that of player 0. With probability `tremble` each choice is
    replaced by a uniform one.
    """
    plan = form.treeplexes[1 - player].plan(np.ones(1), opposing)
    return respond(form.treeplexes[player], payoffs_against(form, player, plan), tremble)


def payoffs_against(form: Form, player: int, plan: Floats) -> Floats:
    """What each of the player's sequences earns it against the opponent's plan."""
    payoffs = np.empty(form.treeplexes[player].num_sequences)
    form.product(player, plan, payoffs)
    return payoffs


def product_with(form: Form, player: int, vector: Floats) -> Floats:
    """`payoffs_against` for any vector. Its zeros become too small to count, so none is skipped."""
    tiny = _TINY * (np.abs(vector).max() or 1.0)
    product = payoffs_against(form, player, np.where(vector == 0, tiny, vector))
    product[np.abs(product) < tiny / _TINY**0.25] = 0
    return product


def respond(treeplex: Treeplex, payoffs: Floats, tremble: float = 0.0) -> tuple[float, Ints]:
    """The best response's value and choices. `payoffs` is overwritten."""
    choices = np.empty(treeplex.num_states, np.int64)
    _respond(treeplex.parents, treeplex.starts, float(tremble), payoffs, choices)
    return float(payoffs[0]), choices


@kernel
def _respond(parents: Ints, starts: Ints, tremble: float, values: Floats, choices: Ints) -> None:
    for state in range(len(parents) - 1, -1, -1):
        first, end = np.uint64(starts[state]), np.uint64(starts[state + 1])
        best: Any = first
        most, total = values[first], 0.0
        for sequence in range(first, end):
            value = values[sequence]
            total += value
            best, most = (sequence, value) if value > most else (best, most)
        choices[state] = best
        values[parents[state]] += (1 - tremble) * most + tremble * total / (end - first)
