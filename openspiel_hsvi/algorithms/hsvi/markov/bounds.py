"""The bounds of a Markov game. A stage is a world state, and its backup is two matrix games."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.markov.backup import solve_beside_penalties, solve_state
from openspiel_hsvi.algorithms.hsvi.search import Guarantee, Visit
from openspiel_hsvi.arrays import Document, Floats, ragged, rows_of, with_room
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.rules import Expansion, MarkovRules
from openspiel_hsvi.occupancy.stage import Occupancy

# A successor's threshold is this share of its stage's, so that rounding cannot hold a gap open.
_PASSED_ON = 0.999


class MarkovBounds:
    """`Bounds` that are two numbers for each state, with the decision rules that achieve them.

    A rule keeps its guarantee when the successors' bounds improve, so the rules are a policy.
    """

    most_ports = 1.0

    def __init__(self, world: MarkovRules) -> None:
        self._world, self.scale = world, world.reward_scale
        # For each player and state: the most that the opponent gets, and the rule that sees to it.
        self._conceded: tuple[Floats, ...] = (np.zeros(0), np.zeros(0))
        self.rules: tuple[dict[int, Floats], ...] = ({}, {})
        self._num_states = 0
        self._path: dict[int, None] = {}
        # The states whose gaps rounding holds open in this iteration.
        self._stuck: set[int] = set()
        self._admit_states()

    def first_guarantees(self) -> tuple[Guarantee, ...]:
        """The root's latest bounds. The strategies that achieve them are in `rules`."""
        return tuple(Guarantee(float(bound[0]), None) for bound in self._conceded)

    def begin(self) -> tuple[int, Occupancy]:
        self._stuck.clear()
        return 0, ()

    def abandon(self) -> None:
        """Brings what the iteration has found up to the root."""
        while self._path:
            self._back_up(Visit(self._path.popitem()[0], (), 0.0, 0.0), is_hurried=True)

    def __getitem__(self, stage: int) -> "MarkovBounds":
        return self

    def back_up(self, visit: Visit, earlier: object) -> "_Backup":
        return self._back_up(visit, is_hurried=False)

    def export(self, numbers: Mapping[int, int]) -> list[Document]:
        """Each player's rules and bounds. `numbers` has each state's number in the file."""
        return [
            {
                "ruled": np.array([numbers[state] for state in rules], np.int64),
                "rules": ragged(list(rules.values())),
                "conceded": conceded[list(rules)],
            }
            for rules, conceded in zip(self.rules, self._conceded, strict=True)
        ]

    def restore(self, saved: Sequence[Document], numbers: Sequence[int]) -> None:
        """The inverse of `export`. `numbers` has the world's number for each state of the file."""
        self._admit_states()
        for player, section in enumerate(saved):
            states = [numbers[state] for state in section["ruled"].tolist()]
            self.rules[player].update(zip(states, rows_of(section["rules"]), strict=True))
            self._conceded[player][states] = section["conceded"]

    def gap(self, state: int) -> float:
        return (self._conceded[0].item(state) + self._conceded[1].item(state)) / self.scale

    def explore(self, backup: "_Backup") -> Iterator[Visit]:
        """The successors of the optimistic rules with too wide a gap, the weightiest first."""
        visit, gaps, path = backup.visit, backup.gaps, self._path
        threshold, outcomes = _PASSED_ON * visit.threshold, gaps.nonzero()[0]
        path[visit.stage], is_stuck = None, True
        for state in backup.steps.next_states[outcomes[(-gaps[outcomes]).argsort()]].tolist():
            if state in path:
                raise self._world.repeated_state(state)
            if self.gap(state) > threshold and state not in self._stuck:
                is_stuck = False
                yield Visit(state, (), threshold, visit.trajectories, visit.is_repeat)
        del path[visit.stage]
        if is_stuck:
            self._stuck.add(visit.stage)

    def _back_up(self, visit: Visit, is_hurried: bool) -> "_Backup":
        """Backs up a state. A hurried backup ends at its first pause, where the rules hold too."""
        steps, budget = self._world.expansion(visit.stage), self._world.budget
        self._admit_states()  # Admitting states may replace the arrays.
        state, conceded = visit.stage, self._conceded
        solve = partial(solve_state, budget=budget, is_hurried=is_hurried)
        if self.scale >= PENALTY_RATIO and (
            found := solve_beside_penalties(steps, conceded, solve)
        ):
            values, rules, gaps = found
        else:
            values, rules, gaps = solve(steps, conceded)
        error = self._world.reward_error(state)
        for player, value in enumerate(values):
            if value + error < conceded[player][state]:
                self.rules[player][state], conceded[player][state] = rules[player], value + error
        return _Backup(self, visit, steps, gaps, self.gap(state))

    def _admit_states(self) -> None:
        if (count := self._world.num_states) > (first := self._num_states):
            least, most = self._world.return_limits(first)
            self._conceded = tuple(with_room(bound, count) for bound in self._conceded)
            self._conceded[0][first:count], self._conceded[1][first:count] = -least, most
            self._num_states = count


class _Backup(NamedTuple):
    bounds: MarkovBounds
    visit: Visit
    steps: Expansion
    gaps: Floats  # (outcomes,) each one's share of the gap under the optimistic rules
    gap: float
    has_failed: bool = False

    def next_visits(self, caution: float) -> Iterator[Visit]:
        return self.bounds.explore(self)

    def keep(self) -> tuple[Guarantee, ...]:
        return () if self.visit.stage else self.bounds.first_guarantees()
