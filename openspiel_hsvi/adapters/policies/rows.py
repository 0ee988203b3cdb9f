"""Rows of probabilities by action, checked to be distributions over the legal actions."""

import numbers
from typing import Any

import numpy as np

from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.arrays import Floats, Ints, offsets, ranges
from openspiel_hsvi.errors import InputError

# Rounding to four decimals moves a probability by this much at most.
_ROUNDING = 5e-5
# A row that is not so rounded may be off by no more than this, however many actions it has.
_MAX_ERROR = 1e-3


def _legal(game: Sequences, player: int, states: Ints) -> tuple[Ints, Ints]:
    """The states' actions, one state after the other, and where each state's start."""
    bounds = game.form.treeplexes[player].starts
    (firsts, pool), counts = game.menus(player, states), bounds[states + 1] - bounds[states]
    return pool[ranges(firsts, counts)], offsets(counts)


def chances_in(game: Sequences, player: int, states: Ints, rows: list[Any]) -> Floats:
    """A row maps actions to probabilities, or lists such pairs. It may leave out zeros."""
    (actions, starts), chances = (own.tolist() for own in _legal(game, player, states)), []
    for place, (state, row) in enumerate(zip(states.tolist(), rows, strict=True)):
        legal = actions[starts[place] : starts[place + 1]]
        if row is None:
            chances += [1 / len(legal)] * len(legal)
            continue
        try:
            given = dict(row)
            is_valid = len(given) == len(row) and all(
                type(chance) is float or isinstance(chance, numbers.Real)
                for chance in given.values()
            )
        except (TypeError, ValueError):
            is_valid = False
        if not is_valid:
            raise InputError(
                f"the policy gives {row!r:.200} for {game.place(player, state)}. Give "
                "{action: probability}, or a list of (action, probability) with each action once."
            )
        chances += [given.pop(action, 0.0) for action in legal]
        for action in (action for action, chance in given.items() if chance != 0):
            raise InputError(
                f"the policy plays the action {action!r} at {game.place(player, state)}, "
                f"where it is not legal. Choose from {legal}."
            )
    return distributions(game, player, states, np.array(chances, np.float64))


def distributions(game: Sequences, player: int, states: Ints, chances: Floats) -> Floats:
    """The chances of the states' actions, if each state's are a distribution."""
    if len(chances) == 0:
        return chances
    bounds = game.form.treeplexes[player].starts
    starts = offsets(bounds[states + 1] - bounds[states])
    sums = np.add.reduceat(chances, starts[:-1])
    errors, limits = np.abs(sums - 1), _ROUNDING * np.diff(starts) + 1e-9
    if not errors.max() <= _MAX_ERROR:
        is_on_grid = np.isclose(chances, chances.clip(0, 1).round(4), rtol=0, atol=1e-7)
        is_rounded = np.logical_and.reduceat(is_on_grid, starts[:-1])
        limits = np.where(is_rounded, limits, np.minimum(limits, _MAX_ERROR))
    is_wrong = ~(errors <= limits) | (sums == 0)
    if not chances.min() >= 0:
        state = int(starts.searchsorted((chances >= 0).argmin(), side="right")) - 1
        fault = "has an entry that is negative or not a number"
    elif is_wrong.any():
        state = int(is_wrong.argmax())
        fault = f"sums to {sums[state]:.9g} over the legal actions, not to 1"
    else:
        return chances
    span = slice(starts[state], starts[state + 1])
    row = dict(
        zip(_legal(game, player, states)[0][span].tolist(), chances[span].tolist(), strict=True)
    )
    raise InputError(
        f"the policy's row for {game.place(player, int(states[state]))} {fault}: {row}. "
        "Make it a distribution."
    )
