"""Evidence that a game's rules go by the time, or end otherwise than its `Clock` says."""

import itertools
import math
import random
from collections import defaultdict
from collections.abc import Iterable, Sequence

import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import Board
from openspiel_hsvi.adapters.factoring.checks import WrongFactoring
from openspiel_hsvi.adapters.factoring.clock import Clock
from openspiel_hsvi.adapters.factoring.game import OPENING, FactoredGame, Joint
from openspiel_hsvi.adapters.factoring.origins import Origin, moved
from openspiel_hsvi.runtime.budget import Budget

_ROUNDING = 1e-12
_SPOT_MOVES, _SPOT_JOINTS = 100, 8
# The gaps between the stepped states that are checked grow by this share.
_SPACING = 0.25


def clock_of(game: FactoredGame) -> Clock | None:
    """The game's clock, or None if the search has to keep the time in its keys."""
    clock = game.factoring.clock if isinstance(game.factoring, Board) else None
    return clock if clock and clock.steps > 0 else None


def timeless(game: FactoredGame, clock: Clock) -> FactoredGame:
    """The twin without a horizon, whose keys are the states' strings."""
    twin = FactoredGame(clock.with_steps(game.game), game.name, Board(False), game.restore_recall)
    twin.least, twin.most, twin.scale = game.least, game.most, game.scale
    return twin


def check_clock(game: FactoredGame, states: Iterable[pyspiel.State], budget: Budget) -> None:
    """Compares every move of the states with the twin's, if the game has one."""
    if clock := clock_of(game):
        checks = ClockChecks(game, clock, budget)
        for state in states:
            checks.compare(state, itertools.product(*game.menus(state)))


class ClockChecks:
    """Checks that compare a game with its twin without a horizon, and raise `WrongFactoring`."""

    def __init__(self, game: FactoredGame, clock: Clock, budget: Budget) -> None:
        self._game, self._clock, self._budget = game, clock, budget
        self.twin, self._random = timeless(game, clock), random.Random(0)
        self._firsts: dict[str, pyspiel.State] = {}  # the twin's, by string
        self._stepped, self._next_stepped = 0, 0.0

    def compare(self, state: pyspiel.State, joints: Iterable[Joint]) -> None:
        """Compares a decision with the first that was met with its string, at any time."""
        moves = [Origin(0, joint, chance) for _, joint, chance, _ in self._game.replay(state)]
        if (string := str(state)) not in self._firsts:
            self._firsts[string] = _after(self.twin.game, moves)
        self._compare(state, self._firsts[string], len(moves) - 1, self._clock.steps, joints)

    def play_out(self) -> None:
        """Compares the moves of random games."""
        twin, elapsed = self.twin.game.new_initial_state(), 0
        moves = self._game.random_moves(self._random, self._budget)
        for state, joint, chance, after in itertools.islice(moves, 1 + _SPOT_MOVES):
            if joint == OPENING:
                twin, elapsed = self.twin.game.new_initial_state(), 0
            else:
                first = self._firsts.setdefault(str(state), twin)
                self._compare(state, first, elapsed, self._clock.steps, [joint])
                elapsed += 1
            if not after.is_terminal():
                twin = moved(twin, joint, chance)

    def is_due(self) -> bool:
        """Counts a stepped state. The number of those that are due grows as its logarithm."""
        self._stepped += 1
        if is_due := self._stepped >= self._next_stepped:
            self._next_stepped = self._stepped * (1 + _SPACING)
        return is_due

    def cut_off(self, twin: pyspiel.State, moves: Sequence[Origin]) -> None:
        """Compares the twin's state after the moves with games that end one or two steps later."""
        elapsed = len(moves) - 1
        for steps in (elapsed + 1, elapsed + 2):
            joints = [self.twin.random_joint(twin, self._random) for _ in range(_SPOT_JOINTS)]
            state = _after(self._clock.with_steps(self._game.game, steps), moves)
            self._compare(state, twin, elapsed, steps, joints)

    def _compare(
        self,
        state: pyspiel.State,
        twin: pyspiel.State,
        elapsed: int,
        steps: int,
        joints: Iterable[Joint],
    ) -> None:
        game, left = self._game, steps - elapsed
        is_same = not state.is_terminal() and game.menus(state) == game.menus(twin)
        is_same = is_same and self._clock.elapsed(state) == elapsed
        for joint in joints if is_same else ():
            found = self._effects(game, state, joint, left)
            expected: dict[str | None, float] = {None: self._clock.payoff(str(twin))}
            if left > 0:
                expected = self._effects(self.twin, twin, joint, left)
            is_same &= found.keys() == expected.keys() and all(
                math.isclose(own, expected[key], abs_tol=_ROUNDING) for key, own in found.items()
            )
        if not is_same:
            why = "It takes {} for one state at any time, but the game goes by the time there."
            raise WrongFactoring(game, twin, state, why)

    def _effects(
        self, game: FactoredGame, state: pyspiel.State, joint: Joint, left: int
    ) -> dict[str | None, float]:
        """The probability of each next string, and under None the expected reward."""
        effects: dict[str | None, float] = defaultdict(float)
        before = game.gained(state)
        for after, _, probability, gained, is_end in game.outcomes(state, joint, self._budget):
            effects[None] += probability * (gained - before)
            if is_end:
                continue
            if left != 1:
                effects[str(after)] += probability
                continue
            effects[None] += probability * self._clock.payoff(str(after))
            if game is self._game:  # Its last move must be an empty one.
                last = itertools.islice(itertools.product(*game.menus(after)), _SPOT_JOINTS)
                elapsed = self._clock.elapsed(after)
                self._compare(after, after, elapsed, elapsed, last)
        return effects


def _after(game: pyspiel.Game, moves: Sequence[Origin]) -> pyspiel.State:
    state = game.new_initial_state()
    for _, joint, chance in moves:
        if not state.is_terminal():
            state = moved(state, joint, chance)
    return state
