"""Exact best responses in sequence form."""

import numpy as np

from openspiel_hsvi.arrays import Floats, Ints
from openspiel_hsvi.compiled import kernel
from openspiel_hsvi.sequence_form.treeplex import SequenceForm


def best_response(
    form: SequenceForm, player: int, opposing: Floats, tremble: float = 0.0
) -> tuple[float, Ints]:
    """The most that the player gets against the opponent's weights, and its choice at each state.

    The payoff of player 1 is minus that of player 0. With probability `tremble` each choice is
    replaced by a uniform one.
    """
    own, other = form.treeplexes[player], form.treeplexes[1 - player]
    values, choices = np.zeros(own.num_sequences), np.empty(own.num_states, np.int64)
    payoffs = form.payoffs.transposed() if player else form.payoffs
    plan = other.plan(np.ones(1), opposing) * (-1.0 if player else 1.0)
    _respond(*payoffs, plan, own.parents, own.starts, float(tremble), values, choices)
    return float(values[0]), choices


@kernel
def _respond(
    rows: Ints,
    columns: Ints,
    payoffs: Floats,
    plan: Floats,
    parents: Ints,
    starts: Ints,
    tremble: float,
    values: Floats,
    choices: Ints,
) -> None:
    for entry in range(len(rows)):
        values[np.uint64(rows[entry])] += payoffs[entry] * plan[np.uint64(columns[entry])]
    for state in range(len(parents) - 1, -1, -1):
        first, end = starts[state], starts[state + 1]
        best, total = first, 0.0
        for sequence in range(first, end):
            total += values[sequence]
            if values[sequence] > values[best]:
                best = sequence
        choices[state] = best
        values[parents[state]] += (1 - tremble) * values[best] + tremble * total / (end - first)
