"""The strategy of a fully observed model: a player follows the state, and plays its rule."""

from collections.abc import Iterator

import numpy as np

from openspiel_hsvi.algorithms.hsvi.markov.timed import TimedSearch
from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.models.markov import LOST, Tracker, markov_game, tracker
from openspiel_hsvi.models.timetable import Timetable
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, sum_by
from openspiel_hsvi.runtime.budget import Budget

# Of the bounds at a belief, as shares of the rewards' and the values' size.
_PRECISION, _ROUNDING = 1e-6, 1e-11

_Group = tuple[Ints, int]  # the state after each history, and the steps that have been played


class StateStrategy:
    """A rule for each state and time. It is a `BulkStrategy`, and in an MDP a `BeliefStrategy`."""

    def __init__(
        self,
        game: Dynamics,
        player: int,
        known: Tracker,
        timetable: Timetable,
        conceded: Floats | None = None,
    ) -> None:
        """`conceded` has an endless MDP's bounds at each state."""
        self._conceded = conceded
        self._game, self._player, self._tracker, self._timetable = game, player, known, timetable
        # The history that was last asked about, and its state. Play asks about the next one next.
        self._last: tuple[PrivateHistory, int] = (), known.first

    @classmethod
    def load(cls, saved: Document, game: Dynamics, player: int) -> "StateStrategy":
        if (known := tracker(game, player, Budget())) is None:
            raise ValueError("it is for a player who sees the state")
        timetable = Timetable.load(saved)
        states = timetable.states
        timetable.rules(states, saved["since"].max(initial=0), game.num_choices[player, states])
        conceded = saved["conceded"].reshape(game.num_states, 2) if "conceded" in saved else None
        return cls(game, player, known, timetable, conceded)

    def export(self) -> Document:
        bounds = {} if self._conceded is None else {"conceded": self._conceded}
        return {"kind": "states"} | self._timetable.export() | bounds

    def action_bounds(self, game: Dynamics, belief: Floats, step: int) -> Floats:
        """Bounds on each action: their mean over the belief, since the next state is seen."""
        if (conceded := self._conceded) is None:  # No layer is kept, so they are swept again.
            markov = markov_game(game, Budget())
            conceded = markov.table.conceded
            if markov.horizon is not None:
                conceded = TimedSearch(markov, _PRECISION * markov.scale).conceded_at(step + 1)
        size, later = len(game.rewards), game.discount * conceded[game.next_states].T
        sums = [sum_by(game.outcome_joints, game.probabilities * side, size) for side in later]
        values = np.array([game.rewards - sums[0], game.rewards + sums[1]])
        margin = _ROUNDING * (game.reward_scale + np.abs(conceded).max())
        return belief @ values.reshape(2, game.num_states, -1) + [[-margin], [margin]]

    def weights(self, history: PrivateHistory) -> Floats | None:
        game, (known, state) = self._game, self._last
        if history[: len(known)] != known:
            known, state = (), self._tracker.first
        for action, observation in history[len(known) :]:
            if action not in (menu := game.menu(state, self._player)):
                return None
            step = (np.array(number) for number in (state, menu.index(action), observation))
            if (state := int(self._tracker.follow(*step))) == LOST:
                return None
        self._last = history, state
        count = game.num_choices.item(self._player, state)
        return self._timetable.rule(state, self._left(len(history)), count)

    def start(self) -> _Group:
        return np.array([self._tracker.first]), 0

    def rows(self, group: _Group) -> Floats:
        states, step = group
        counts = self._game.num_choices[self._player, states]
        return self._timetable.rules(states, self._left(step), counts)

    def advance(
        self, group: _Group, members: Ints, choices: Ints, observations: Ints
    ) -> Iterator[tuple[Ints, _Group]]:
        states, step = group
        later = self._tracker.follow(states[members], choices, observations)
        if len(taken := np.flatnonzero(later != LOST)):
            yield taken, (later[taken], step + 1)

    def _left(self, step: int) -> int:
        return max((self._game.horizon or 0) - step, 0)
