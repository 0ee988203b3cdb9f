"""The sequence form of a model that ends, straight from its rules.

Histories that differ only in past world states add up at each step, so no tree is walked.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.runtime.arrays import (
    Floats,
    Ints,
    Sparse,
    added,
    offsets,
    ranges,
    row_keys,
    sum_by,
)
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.treeplex import SequenceForm, Treeplex

BYTES_PER_ENTRY = 130
# For summing the payoffs, and then for arranging them as a method needs them.
_BYTES_PER_PAYOFF = 100
_IDLE = -1


class TooManyEntries(Exception):
    pass


@dataclass(frozen=True)
class HistoryTable:
    """One player's histories, the shortest first. Those at which it acts are its states."""

    keys: Ints  # (histories,) ascending: the previous history, an action and an observation
    shape: tuple[int, int]  # the numbers of actions and of observations
    states: Ints  # (histories,) or _IDLE
    actions: Ints  # (sequences,)
    examples: Ints  # (states,) an entry that has each

    def of_state(self, state: int) -> PrivateHistory:
        history, steps = int(self._acting[state]), []
        while history:
            history, step = divmod(int(self.keys[history]), self.shape[0] * self.shape[1])
            steps.append(divmod(step, self.shape[1]))
        return tuple(steps[::-1])

    @cached_property
    def _acting(self) -> Ints:
        return np.flatnonzero(self.states != _IDLE)

    def of_states(self) -> list[PrivateHistory]:
        earlier, steps = np.divmod(self.keys[1:], self.shape[0] * self.shape[1])
        histories: list[PrivateHistory] = [()]
        for parent, step in zip(earlier.tolist(), steps.tolist(), strict=True):
            histories.append((*histories[parent], divmod(step, self.shape[1])))
        return [histories[k] for k in self._acting.tolist()]


@dataclass(frozen=True)
class HistoryForm:
    """A model's sequence form, with the histories that its states stand for.

    An *entry* is a history of each player with a world state. The first ones are the starts.
    """

    form: SequenceForm
    histories: tuple[HistoryTable, ...]  # (2,)
    origins: Ints  # (entries,) an entry that leads to each, or -1
    outcomes: Ints  # (entries,) the outcome by which it does

    def path(self, entry: int) -> tuple[int, list[int]]:
        """The number of a start, and the outcomes that lead from it to the entry."""
        outcomes = []
        while self.origins[entry] >= 0:
            outcomes.append(int(self.outcomes[entry]))
            entry = int(self.origins[entry])
        return entry, outcomes[::-1]


def history_form(game: Dynamics, max_entries: int, budget: Budget) -> HistoryForm:
    assert game.length is not None
    worlds = np.flatnonzero(game.start)
    weights: Floats = game.start[worlds]
    players = [_Player(game, player, len(worlds)) for player in (0, 1)]
    origins, taken = [np.full(len(worlds), -1)], [np.full(len(worlds), -1)]
    payoffs, first_entry = [Sparse(worlds[:0], worlds[:0], weights[:0])], 0

    def spread(starts: Ints, items: Ints) -> tuple[Ints, Ints]:
        counts = starts[items + 1] - starts[items]
        if first_entry + counts.sum() > max_entries:
            raise TooManyEntries
        budget.afford(BYTES_PER_ENTRY * int(counts.sum()))
        return np.repeat(np.arange(len(items)), counts), ranges(starts[items], counts)

    for step in range(max(game.length, 1)):
        entries, joints = spread(game.joint_starts, worlds)
        rows, columns = (side.act(step, worlds, first_entry, entries, joints) for side in players)
        budget.afford_sorting(len(entries))
        rewards = game.discount**step * weights[entries] * game.rewards[joints]
        paid = np.flatnonzero(rewards)
        payoffs.append(Sparse(rows[paid], columns[paid], rewards[paid]).summed())
        if step + 1 >= game.length:
            break

        sources, outcomes = spread(game.starts, joints)
        goes_on = game.num_choices[0, game.next_states[outcomes]] > 0
        sources, outcomes = sources[goes_on], outcomes[goes_on]
        if len(sources) == 0:
            break
        entries, later = entries[sources], game.next_states[outcomes]
        seen = []
        for side, sequences in zip(players, (rows, columns), strict=True):
            budget.afford_sorting(len(entries))
            seen.append(side.observe(entries, outcomes, sequences[sources]))
        budget.afford_sorting(len(entries))
        sizes = (*(int(numbers.max()) + 1 for numbers in seen), game.num_states)
        _, kept, groups = np.unique(
            row_keys((*seen, later), sizes), return_index=True, return_inverse=True
        )
        budget.check()
        origins.append(first_entry + entries[kept])
        taken.append(outcomes[kept])
        first_entry += len(worlds)
        weights = sum_by(groups, weights[entries] * game.probabilities[outcomes], 0)
        worlds = later[kept]
        for side, numbers in zip(players, seen, strict=True):
            side.current = numbers[kept]

    budget.afford(_BYTES_PER_PAYOFF * sum(len(part.rows) for part in payoffs))
    treeplexes, histories = zip(*(side.finish() for side in players), strict=True)
    form = SequenceForm(treeplexes, added(payoffs).summed())
    return HistoryForm(form, histories, np.concatenate(origins), np.concatenate(taken))


class _Player:
    """Builds one player's treeplex. `current` has each entry's history, counted within a step."""

    def __init__(self, game: Dynamics, player: int, num_starts: int) -> None:
        self._game, self._player = game, player
        self._shape = len(game.actions[player]), len(game.observations[player])
        self._menu_starts, self._menu_actions = game.menu_pool()
        self._idle = [a for a, name in enumerate(game.actions[player]) if name is None]
        self.current = np.zeros(num_starts, np.int64)
        self._last = np.zeros(1, np.int64)  # the last sequence of each history of this step
        self._num_earlier, self._num_sequences = 0, 1
        self._keys = [np.array([-1])]
        self._steps: list[tuple[Ints, ...]] = []

    def act(self, step: int, worlds: Ints, first_entry: int, entries: Ints, joints: Ints) -> Ints:
        """Adds this step's states. Returns the sequence of each entry with each joint action."""
        game, player = self._game, self._player
        examples = np.zeros(len(self._last), np.int64)
        examples[self.current] = np.arange(len(worlds))
        menus = game.state_menus[player, worlds]
        for entry in np.flatnonzero(menus != menus[examples[self.current]])[:1]:
            raise game.unequal_menus(player, worlds[entry], worlds[examples[self.current[entry]]])
        firsts, counts = (
            self._menu_starts[menus[examples]],
            game.num_choices[player, worlds[examples]],
        )
        acts = counts > 0
        acts[acts] = (counts[acts] > 1) | ~np.isin(self._menu_actions[firsts[acts]], self._idle)
        counts = counts * acts
        starts = np.where(acts, self._num_sequences + offsets(counts)[:-1], self._last)
        self._num_sequences += int(counts.sum())
        actions, times = self._menu_actions[ranges(firsts, counts)], np.full(acts.sum(), step)
        self._steps.append(
            (acts, self._last[acts], counts[acts], times, actions, first_entry + examples[acts])
        )
        return starts[self.current[entries]] + game.joint_choices[player, joints]

    def observe(self, entries: Ints, outcomes: Ints, sequences: Ints) -> Ints:
        """Adds the next step's histories, and returns the one that each outcome leads to."""
        game, player = self._game, self._player
        joints = game.outcome_joints[outcomes]
        menus = game.state_menus[player, game.joint_states[joints]]
        actions = self._menu_actions[self._menu_starts[menus] + game.joint_choices[player, joints]]
        if (self._num_earlier + len(self._last)) * self._shape[0] * self._shape[1] >= 2**63:
            raise InputError(
                "the model has too many actions and observations. Use the method hsvi."
            )
        keys = (self._num_earlier + self.current[entries]) * self._shape[0] + actions
        keys = keys * self._shape[1] + game.outcome_observations[player, outcomes]
        keys, kept, histories = np.unique(keys, return_index=True, return_inverse=True)
        self._keys.append(keys)
        self._num_earlier += len(self._last)
        self._last = sequences[kept]
        return histories

    def finish(self) -> tuple[Treeplex, HistoryTable]:
        acts, parents, counts, times, actions, examples = map(
            np.concatenate, zip(*self._steps, strict=True)
        )
        states = np.where(acts, np.cumsum(acts) - 1, _IDLE)
        keys, actions = np.concatenate(self._keys), np.concatenate([[-1], actions])
        histories = HistoryTable(keys, self._shape, states, actions, examples)
        return Treeplex(parents, 1 + offsets(counts), times), histories
