"""A player's strategy in a Markov game: a decision rule by the state and the time."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.models.markov import COLUMNS, ROWS, RULES, MarkovGame
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, offsets, ranges, run_starts


class Timetable:
    """Decision rules, as an entry for each choice played. Where no rule holds, play is uniform.

    A rule holds with at least `since` steps left, up to the `since` of its state's next rule.
    """

    def __init__(self, states: NDArray, since: NDArray, choices: NDArray, weights: Floats) -> None:
        self._entries = states, since, choices, weights

    @classmethod
    def of(cls, game: MarkovGame, player: int) -> "Timetable":
        """The rules in the game's table, which hold at any time."""
        states = np.flatnonzero(game.table.states[: game.num_states, ROWS])
        rows, columns, firsts = (
            game.table.states[states, column] for column in (ROWS, COLUMNS, RULES)
        )
        counts, firsts = (columns, firsts + rows) if player else (rows, firsts)
        places = ranges(firsts, counts)
        played = np.flatnonzero(game.table.rules[places])
        owners, places = offsets(counts).searchsorted(played, "right") - 1, places[played]
        return cls(states[owners], 0 * owners, places - firsts[owners], game.table.rules[places])

    @classmethod
    def load(cls, saved: Document) -> "Timetable":
        """The inverse of `export`.

        Without `choices` a rule lists all its weights, and without `since` it always holds.
        """
        ruled, starts, weights = saved["ruled"], saved["rules"]["starts"], saved["rules"]["values"]
        counts = np.diff(starts)
        if starts[0] != 0 or (counts < 0).any() or weights.shape != (starts[-1],):
            raise ValueError("the rules do not cover their weights")
        choices = saved["choices"] if "choices" in saved else ranges(0 * counts, counts)
        states, since = ruled.repeat(counts), saved.get("since", 0 * ruled).repeat(counts)
        for numbers in (states, since, choices):
            is_index = numbers.dtype.kind == "i" and ((numbers >= 0) & (numbers < 2**31)).all()
            if numbers.shape != weights.shape or not is_index:
                raise ValueError("a rule has no state, time or choice")
        if not ((weights >= 0) & (weights <= 2)).all():
            raise ValueError("a rule holds no probabilities")
        return cls(states, since, choices, weights.astype(np.float64))

    def export(self, numbers: Ints | None = None) -> Document:
        """The rules as a file holds them. `numbers` has each state's number there."""
        keys, starts, choices, weights = self._sorted
        ruled, since = np.divmod(keys, _SPAN)
        return {
            "ruled": ruled if numbers is None else numbers[ruled],
            "since": since,
            "rules": {"starts": starts, "values": weights},
            "choices": choices,
        }

    @property
    def states(self) -> Ints:
        """The state of each rule."""
        return self._sorted[0] // _SPAN

    def write(self, game: MarkovGame, player: int, numbers: Ints) -> None:
        """The inverse of `of`. `numbers` has the game's number for each of these states."""
        states, _, choices, weights = self._entries
        rows, columns, firsts = game.table.states[numbers[states], : RULES + 1].T
        if (choices >= (columns if player else rows)).any():
            raise ValueError("a rule has other actions than the game")
        game.table.rules[firsts + player * rows + choices] = weights

    def rule(self, state: int, left: int, num_choices: int) -> Floats:
        """The weight of each choice, with so many steps left."""
        keys, starts, choices, weights = self._sorted
        rule, place = np.zeros(num_choices), keys.searchsorted(_key(state, left), "right") - 1
        if place >= 0 and keys.item(place) // _SPAN == state:
            span = slice(starts[place], starts[place + 1])
            rule[choices[span]] = weights[span]
        return rule

    def rules(self, states: Ints, left: Ints | int, num_choices: Ints) -> Floats:
        """As `rule`, for one state after the other. State -1 has no rule."""
        keys, starts, choices, weights = self._sorted
        found = keys.searchsorted(states * _SPAN + np.minimum(left, _SPAN - 1), "right") - 1
        known = np.flatnonzero(found >= 0)
        known = known[keys[found[known]] // _SPAN == states[known]]
        counts = starts[found[known] + 1] - starts[found[known]]
        entries, firsts = ranges(starts[found[known]], counts), offsets(num_choices)
        if (choices[entries] >= num_choices[known].repeat(counts)).any():
            raise ValueError("a rule has other actions than the game")
        rules = np.zeros(firsts[-1])
        rules[firsts[known].repeat(counts) + choices[entries]] = weights[entries]
        return rules

    @cached_property
    def _sorted(self) -> tuple[Ints, Ints, Ints, Floats]:
        """Each rule's key and first entry, and the entries' choices and weights."""
        states, since, choices, weights = self._entries
        keys = states.astype(np.int64) * _SPAN + since
        order = keys.argsort(kind="stable")
        firsts = run_starts(keys := keys[order])
        starts = np.append(firsts, len(keys))
        return keys[firsts], starts, choices[order].astype(np.int64), weights[order]


_SPAN = 2**31


def _key(state: int, left: int) -> int:
    return state * _SPAN + min(left, _SPAN - 1)
