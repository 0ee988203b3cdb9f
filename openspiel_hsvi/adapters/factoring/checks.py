"""Checks of a factoring, on the whole tree or by random play-outs.

A factoring is right if states with equal keys agree on every next move, which by induction makes
their subgames equal, and if it tells each player neither more nor less than the game does.
A `Clock` is right if the game's moves are its twin's at any time, and it ends as the clock says.
"""

import itertools
import math
import random
import statistics
import time
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import Board, Clock, is_stock
from openspiel_hsvi.adapters.factoring.game import (
    OPENING,
    FactoredGame,
    Joint,
    Outcome,
    child,
    spelled,
)
from openspiel_hsvi.adapters.factoring.origins import Origin, moved
from openspiel_hsvi.adapters.information import IDLE, Position, RestoredRecall, choose_information
from openspiel_hsvi.adapters.walking.size import estimate_histories
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError

_ROUNDING = 1e-12
# The play-outs before the search have this many moves in all, and at most so many each.
_SPOT_MOVES = 400
_MAX_DEPTH = 50
# The gaps between the merges that are checked grow by this share.
_SPACING = 0.05
# Payoffs are sought among so many outcomes, in order and then at random. A game that declares one
# payoff alone leaves the search nothing to do, so the evidence has to be found here.
_PAYOFF_MOVES, _PAYOFF_MOVES_WITHOUT_SEARCH = 1000, 50_000
# A tree is checked in full if its moves, and our work on each history, take no longer than this.
_WALK_SECONDS, _SECONDS_PER_HISTORY = 5.0, 1e-5
_TIMED_MOVES, _PROBES = 50, 32


_CLOCK_MOVES, _CLOCK_JOINTS = 100, 8
# The gaps between the states whose cut-off is checked grow by this share.
_CLOCK_SPACING = 0.25


class WrongFactoring(InputError):
    """The refusal of a factoring, with two histories that show its fault."""

    def __init__(
        self, game: FactoredGame, one: pyspiel.State, other: pyspiel.State, why: str
    ) -> None:
        self.histories = tuple(one.history()), tuple(other.history())
        self.fault = why.format(f"the histories {spelled(one)} and {spelled(other)}")
        super().__init__(f"{game.name}: the factoring is wrong. {self.fault}")

    def __reduce__(self) -> tuple:
        return InputError, self.args


class _KnownState(NamedTuple):
    """A decision, with what each player knows by the game and by the factoring."""

    position: Position
    knowledge: tuple[int, ...]  # (2,) equal numbers stand for equal private histories


class _Knowledge:
    """Compares what the factoring tells the players with the game's strings, recall restored."""

    def __init__(self, game: FactoredGame) -> None:
        self._game, self._count = game, 0
        information = choose_information(game.game, game.name, restore_recall=True)
        self.start = _KnownState(Position.initial(game.game, information), (0, 1))
        self._must_recall = isinstance(information, RestoredRecall) and not game.restore_recall
        self._by_own_string: dict[tuple[int, str], tuple[Hashable, pyspiel.State]] = {}
        self._numbers: dict[Hashable, int] = {}
        self._by_number: dict[int, tuple[str, pyspiel.State]] = {}
        self._by_string: dict[tuple[int, str], tuple[int, pyspiel.State]] = {}

    def follow(
        self, node: _KnownState, joint: Joint, chance: tuple[int, ...]
    ) -> _KnownState | None:
        """The checked decision after a move, or None at the end of the game."""
        position = node.position
        for action in (*joint, *chance):
            position = position if action == IDLE else position.child(action)
        if (state := position.state).is_terminal():
            return None
        before, game = node.position.state, self._game
        seen = game.seen(before, joint, chance, state)
        key, self._count = game.factoring.key(state), self._count + 1
        if self._count <= _SPOT_MOVES:
            again = game.seen(before.clone(), joint, chance, state.clone())
            _require_value("public or private", state, seen, again)
            _require_value("key", state, key, game.factoring.key(state.clone()))
        steps = zip(node.knowledge, joint, seen, strict=True)
        knowledge = tuple(self._numbers.setdefault(step, len(self._numbers) + 2) for step in steps)
        for player, menu in enumerate(self._game.menus(state)):
            if len(menu) > 1:
                self._compare(player, knowledge[player], position.key(player), state)
                if self._must_recall:
                    self._require_recall(
                        player, key if game.is_markov else knowledge[player], state
                    )
        return _KnownState(position, knowledge)

    def _compare(self, player: int, number: int, string: str, state: pyspiel.State) -> None:
        known_string, twin = self._by_number.setdefault(number, (string, state))
        if known_string != string:
            why = (
                f"It hides from player {player} what tells {{}} apart. Add that to an observation."
            )
            raise WrongFactoring(self._game, twin, state, why)
        known_number, twin = self._by_string.setdefault((player, string), (number, state))
        if known_number != number:
            why = f"It lets player {player} tell {{}} apart, which the game does not. "
            raise WrongFactoring(
                self._game, twin, state, why + "Take that out of its observations."
            )

    def _require_recall(self, player: int, basis: Hashable, state: pyspiel.State) -> None:
        """Refuses a game whose own string lacks something that the policy will go by."""
        place = player, state.information_state_string(player)
        known, twin = self._by_own_string.setdefault(place, (basis, state))
        if known != basis:
            raise InputError(
                f"{self._game.name}: player {player} forgets what it saw or did. The histories "
                f"{spelled(twin)} and {spelled(state)} end in one information state. "
                "Pass --restore-recall (restore_recall=True) to let the players remember."
            )


def _require_value(method: str, state: pyspiel.State, value: Hashable, again: Hashable) -> None:
    """Refuses an answer that differs at a copy of the state, where the policy will ask again."""
    try:
        is_value = again in {value}
    except TypeError:
        is_value = False
    if not is_value:
        raise InputError(
            f"after the history {spelled(state)}, the factoring's {method} returns something that "
            "is unhashable, or differs for a copy of the state. Return strings, numbers or tuples "
            "of them, and no list and no state."
        )


class _Effect(NamedTuple):
    """The parts of an outcome that the search uses."""

    key: Hashable
    seen: Hashable  # empty in a Markov game


class _Consequence(NamedTuple):
    """What a joint action does at a state."""

    state: pyspiel.State
    reward: float  # in expectation
    size: float  # of that sum's terms
    effects: dict[_Effect, list[Outcome]]


def _result(
    game: FactoredGame, state: pyspiel.State, joint: Joint, outcomes: Iterable[Outcome]
) -> _Consequence:
    reward, size, before, effects = 0.0, 0.0, game.gained(state), defaultdict(list)
    for outcome in outcomes:
        reward += outcome.probability * (outcome.gained - before)
        size += outcome.probability * (abs(outcome.gained) + abs(before))
        if not outcome.is_end:
            # In a Markov game the search goes by the keys alone.
            seen = () if game.is_markov else game.seen(state, joint, outcome.chance, outcome.after)
            effects[_Effect(game.factoring.key(outcome.after), seen)].append(outcome)
    return _Consequence(state, reward, size, effects)


def _unequal(game: FactoredGame, one: pyspiel.State, other: pyspiel.State, how: str) -> InputError:
    why = f"It gives one key to {{}}, but {how}. Add what differs to the key."
    return WrongFactoring(game, one, other, why)


def _require_equal_menus(game: FactoredGame, one: pyspiel.State, other: pyspiel.State) -> None:
    if game.menus(one) != game.menus(other):
        raise _unequal(game, one, other, "the legal actions or the player to move differ")


def _require_equal_results(
    game: FactoredGame, joint: Joint, one: _Consequence, other: _Consequence
) -> None:
    def unequal(how: str) -> InputError:
        actions = " and ".join(str(action) for action in joint if action != IDLE)
        return _unequal(game, one.state, other.state, f"after the action {actions} {how}")

    if not abs(one.reward - other.reward) <= _ROUNDING * (one.size + other.size):
        raise unequal(f"player 0 gets {one.reward:g} or {other.reward:g}")
    if {effect.key for effect in one.effects} != {effect.key for effect in other.effects}:
        raise unequal("the keys differ, or only one game is over")
    if one.effects.keys() != other.effects.keys():
        raise unequal("the observations differ")
    for effect, outcomes in one.effects.items():
        shares = (sum(o.probability for o in part) for part in (outcomes, other.effects[effect]))
        if not math.isclose(*shares, rel_tol=_ROUNDING):
            raise unequal("the probabilities differ")


def check_tree(game: FactoredGame, budget: Budget) -> tuple[int, list[pyspiel.State]]:
    """Checks the whole tree, and raises `WrongFactoring` at the first fault.

    Returns the number of decisions, and a state for each key.
    """
    knowledge, count = _Knowledge(game), 0
    firsts: dict[Hashable, pyspiel.State] = {}
    results: dict[tuple[Hashable, Joint], _Consequence] = {}
    stack: list[tuple[_KnownState, Hashable, Joint]] = [(knowledge.start, None, OPENING)]
    while stack:
        node, key, joint = stack.pop()
        outcomes = list(game.outcomes(state := node.position.state, joint, budget))
        for outcome in outcomes:
            if outcome.is_end or (later := knowledge.follow(node, joint, outcome.chance)) is None:
                continue
            after, later_key, count = outcome.after, game.factoring.key(outcome.after), count + 1
            _require_equal_menus(game, firsts.setdefault(later_key, after), after)
            joints = list(itertools.product(*game.menus(after)))
            stack += [(later, later_key, move) for move in reversed(joints)]
        result = _result(game, state, joint, outcomes)
        _require_equal_results(game, joint, results.setdefault((key, joint), result), result)
    return count, list(firsts.values())


class SpotChecks:
    """Seeded play-outs that raise `WrongFactoring`. Their number grows as the log of the merges."""

    def __init__(self, game: FactoredGame, budget: Budget) -> None:
        self._game, self._random, self._budget = game, random.Random(0), budget
        self._merges, self._next_merge = 0, 0.0

    def play_out(self) -> None:
        """Checks the observations, and the states that random games merge."""
        game, knowledge = self._game, _Knowledge(self._game)
        firsts: dict[Hashable, pyspiel.State] = {}
        node, moves = knowledge.start, game.random_moves(self._random, self._budget, 1 + _MAX_DEPTH)
        for _, joint, chance, after in itertools.islice(moves, _SPOT_MOVES):
            node = knowledge.start if joint == OPENING else node
            if later := knowledge.follow(node, joint, chance):
                node = later
                first = firsts.setdefault(game.factoring.key(after), after)
                if first.history() != after.history():
                    self.merged(first, after)

    def check_before_search(self) -> None:
        """Checks a user's factoring on the whole tree if that is small, and else in spots."""
        self.play_out()
        if not is_stock(self._game.factoring) and self._is_small():
            check_tree(self._game, self._budget)
        else:
            self._check_payoffs()

    def _is_small(self) -> bool:
        """Whether the tree can be walked in a few seconds, by the time of some random moves."""
        game, generator, times = self._game, random.Random(0), []
        moves = game.random_moves(generator, self._budget)
        for state, joint, _, _ in itertools.islice(moves, _TIMED_MOVES):
            start = time.perf_counter()
            chance, _ = game.sampled(child(state, joint), generator, self._budget)
            times.append((time.perf_counter() - start) / (1 + len(chance)))
        most = _WALK_SECONDS / (statistics.median(times) + _SECONDS_PER_HISTORY)
        return estimate_histories(game.game, _PROBES, most, self._budget) <= most

    def _check_payoffs(self) -> None:
        """Looks for a payoff outside the declared utilities, where the search may never go.

        It sees every payoff of a small game, and those of random games in a large one.
        """
        game = self._game
        enough = _PAYOFF_MOVES if game.least < game.most else _PAYOFF_MOVES_WITHOUT_SEARCH
        if sum(1 for _ in itertools.islice(self._all_outcomes(), enough)) < enough:
            return
        moves, has_ended = game.random_moves(random.Random(0), self._budget), False
        for count, move in enumerate(itertools.islice(moves, _PAYOFF_MOVES_WITHOUT_SEARCH), 1):
            has_ended |= move[-1].is_terminal()
            if count >= enough and has_ended:  # A long game is played once to its end.
                return

    def merged(self, one: pyspiel.State, other: pyspiel.State) -> None:
        """Notes two states that have one key, and compares them if that is due."""
        if self.is_due():
            self.compare(one, other)

    def is_due(self, merges: int = 1) -> bool:
        """Counts so many merges, and says whether one of them is to be compared."""
        self._merges += merges
        if self._merges < self._next_merge:
            return False
        self._next_merge = self._merges * (1 + _SPACING)
        return True

    def compare(self, one: pyspiel.State, other: pyspiel.State) -> None:
        """Plays the same random actions from two states that have one key."""
        game = self._game
        for _ in range(_MAX_DEPTH):
            _require_equal_menus(game, one, other)
            joint = game.random_joint(one, self._random)
            first, second = (
                _result(game, state, joint, game.outcomes(state, joint, self._budget))
                for state in (one, other)
            )
            _require_equal_results(game, joint, first, second)
            pairs = [
                (outcomes[0].after, second.effects[effect][-1].after)
                for effect, outcomes in first.effects.items()
            ]
            if not pairs:
                return
            one, other = self._random.choice(pairs)

    def _all_outcomes(self) -> Iterator[Outcome]:
        """The outcomes of every world state, breadth first."""
        game, keys = self._game, set()
        states = [(game.game.new_initial_state(), True)]
        for state, is_start in states:
            for joint in [OPENING] if is_start else itertools.product(*game.menus(state)):
                for outcome in game.outcomes(state, joint, self._budget):
                    yield outcome
                    if (
                        not outcome.is_end
                        and (key := game.factoring.key(outcome.after)) not in keys
                    ):
                        keys.add(key)
                        states.append((outcome.after, False))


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
        for state, joint, chance, after in itertools.islice(moves, 1 + _CLOCK_MOVES):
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
            self._next_stepped = self._stepped * (1 + _CLOCK_SPACING)
        return is_due

    def cut_off(self, twin: pyspiel.State, moves: Sequence[Origin]) -> None:
        """Compares the twin's state after the moves with games that end one or two steps later."""
        elapsed = len(moves) - 1
        for steps in (elapsed + 1, elapsed + 2):
            joints = [self.twin.random_joint(twin, self._random) for _ in range(_CLOCK_JOINTS)]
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
                math.isclose(share, expected[key], abs_tol=_ROUNDING)
                for key, share in found.items()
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
                last = itertools.islice(itertools.product(*game.menus(after)), _CLOCK_JOINTS)
                elapsed = self._clock.elapsed(after)
                self._compare(after, after, elapsed, elapsed, last)
        return effects


def _after(game: pyspiel.Game, moves: Sequence[Origin]) -> pyspiel.State:
    state = game.new_initial_state()
    for _, joint, chance in moves:
        if not state.is_terminal():
            state = moved(state, joint, chance)
    return state
