"""Asking any OpenSpiel policy, one state at a time."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import FunctionType
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import pyspiel
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters.information import TURN_BASED
from openspiel_hsvi.adapters.quiet import first_line, quiet_errors
from openspiel_hsvi.adapters.recall import differ_in_recall
from openspiel_hsvi.adapters.walking.full_recall import FullRecallGame
from openspiel_hsvi.policies.certified import origin_of
from openspiel_hsvi.policies.forms.matrices import MatrixSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.rows import RowReader
from openspiel_hsvi.policies.users.twins import OPENING, evenly, twins_of
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.errors import InputError, shortened

# From a state and a player to a row in any form.
Question: TypeAlias = Callable[[pyspiel.State, int], Any]

# So many states of each batch are candidates for the check, and so many in all are asked again.
_CANDIDATES, _ASKED_AGAIN = 128, 16
# A policy that has passed the whole check later gets one extra question for so many states. That
# costs a training loop little, and finds dropout or a look at hidden cards that began meanwhile.
_LATER_SHARE, _LATER_LEAST = 20, 3
_ROUNDING = 1e-5
RANDOM_ANSWERS = (
    "The likely cause is dropout, batch statistics, sampling, or memory of earlier calls. Put the "
    "network in evaluation mode, as model.eval() does, and return probabilities that depend on "
    "the state alone."
)

# For each policy that has passed the whole check, the games and the players for which it did.
_passed: WeakKeyDictionary[Any, set[tuple[str, int]]] = WeakKeyDictionary()


class Asker:
    """Asks a policy at one player's information states, in the form of the game that it expects."""

    def __init__(self, game: Sequences, policy: Any, player: int) -> None:
        form = game.problem.game
        is_simultaneous = form.get_type().dynamics != pyspiel.GameType.Dynamics.SEQUENTIAL
        home = getattr(policy, "game", None)
        if _is_native(policy):
            # OpenSpiel's C++ solvers run on turn-based games alone.
            form = pyspiel.convert_to_turn_based(form) if is_simultaneous else form
        elif isinstance(home, pyspiel.Game) and origin_of(policy) is None:
            is_turn_based = is_simultaneous and home.get_type().short_name == TURN_BASED
            is_recalling = isinstance(home, FullRecallGame) and type(form) is not FullRecallGame
            form = home if is_turn_based or is_recalling or differ_in_recall(home, form) else form
        self._game, self._form, self._player, self._policy = game, form, player, policy
        self._ask, self._reader = question_for(policy), RowReader(form.num_distinct_actions())
        self._answers: dict[int, list[float]] = {}  # at some of the states that were asked
        self._count = 0
        self._passed, self._subject = _passes_of(policy), (game.problem.name, player)

    def enter(self, part: Sequences) -> None:
        """Goes on to a part of the game, whose numbers the states then have."""
        self._game, self._answers, self._count = part, {}, 0

    def chances(self, states: Ints) -> Floats:
        """The probabilities of the states' actions, one state after the other."""
        numbers, chances = states.tolist(), list[float]()
        candidates = {*evenly(numbers, _CANDIDATES), *numbers[: max(OPENING - self._count, 0)]}
        self._count += len(numbers)
        for number, legal in zip(numbers, self._game.legal(self._player, states), strict=True):
            if (state := self._example(number)) is None:
                chances += [1 / len(legal)] * len(legal)
                continue
            chances += (row := self._row(number, state, legal))
            if number in candidates and len(legal) > 1:
                self._answers[number] = row
        return np.array(chances, np.float64)

    def require_consistent(self, effort: float) -> None:
        """Asks some states again, and by other histories, which must not change the answers."""
        game, player, answers = self._game, self._player, self._answers
        twins = twins_of(game, player, list(answers), self._form, effort)
        if twins and self._subject in self._passed:
            probes = evenly(twins, max(self._count // _LATER_SHARE, _LATER_LEAST))
            if not any(self._differing(number, twin.clone()) for number, twin in probes):
                return
        for number in evenly(list(answers), _ASKED_AGAIN):
            if (state := self._example(number)) and (other := self._differing(number, state)):
                raise InputError(
                    f"the policy gives two answers for {game.place(player, number)}: {other}. "
                    + RANDOM_ANSWERS
                )
        for number, twin in twins:
            if other := self._differing(number, twin.clone()):
                histories = (game.example(player, number, self._form).history(), twin.history())
                first, second = (shortened(" ".join(map(str, moves))) for moves in histories)
                raise InputError(
                    f"the policy answers player {player} differently after the histories {first} "
                    f"and {second}. That player cannot tell them apart, and gets {other}. "
                    + game.cause_of_unequal_twins
                )

    def finish(self) -> None:
        """Notes that the policy has passed the checks in all parts."""
        self._passed.add(self._subject)

    def _differing(self, number: int, state: pyspiel.State) -> str:
        """The earlier answer and that at `state` as text, which is empty if they agree."""
        legal = state.legal_actions(self._player)
        rows = self._answers[number], self._row(number, state, legal)
        if all(abs(one - other) <= _ROUNDING for one, other in zip(*rows, strict=True)):
            return ""
        return " and ".join(spelled_row(legal, row) for row in rows)

    def _row(self, number: int, state: pyspiel.State, legal: list[int]) -> list[float]:
        game, player = self._game, self._player
        try:
            row = self._ask(state, player)
        except (LookupError, pyspiel.SpielError) as error:
            raise InputError(
                f"the policy has no answer for {game.place(player, number)}: "
                f"{first_line(error)}. Give it one for every information state."
            ) from error
        names = partial(game.action_names, player, number)
        return self._reader.read(row, legal, names, partial(game.place, player, number))

    def _example(self, number: int) -> pyspiel.State | None:
        try:
            if not isinstance(self._game, MatrixSequences):
                return self._game.example(self._player, number, self._form)
            state = self._game.examples(self._player, self._form)[number]
        except (RuntimeError, LookupError):
            raise InputError(
                f"the policy is for {shortened(str(self._form))}. "
                f"Pass one of {self._game.problem.name}."
            ) from None
        return None if state is None else state.clone()  # The original is kept for the next call.


def _passes_of(policy: Any) -> set[tuple[str, int]]:
    """The games and players for which the policy has passed the whole check, if those are kept."""
    if isinstance(policy, policy_lib.TabularPolicy):  # Its rows are cheap, and change one by one.
        return set()
    try:
        return _passed.setdefault(policy, set())
    except TypeError:  # A dict cannot be a key.
        return set()


def examples(game: Sequences, player: int, form: pyspiel.Game) -> Iterable[pyspiel.State | None]:
    """A state for each of the player's information states, or None where chance allows none."""
    if isinstance(game, MatrixSequences):
        return game.examples(player, form)
    return (game.example(player, k, form) for k in range(game.form.treeplexes[player].num_states))


def row_of(policy: Any, state: pyspiel.State, player: int) -> dict[int, float]:
    """The probability of each legal action, by a policy of any kind."""
    legal, reader = state.legal_actions(player), RowReader(state.num_distinct_actions())
    chances = reader.read(
        question_for(policy)(state, player),
        legal,
        lambda: [state.action_to_string(player, action) for action in legal],
        lambda: f"player {player} after the history {state.history()}",
    )
    return dict(zip(legal, chances, strict=True))


def spelled_row(actions: Iterable[int], chances: Iterable[float]) -> str:
    pairs = (f"{action}: {chance:.6g}" for action, chance in zip(actions, chances, strict=True))
    return shortened(f"{{{', '.join(pairs)}}}", 300)


def plays_as(policy: Any, kind: type, *methods: str) -> bool:
    """Whether the policy is of that class, and overrides neither its answers nor these methods."""
    if not isinstance(policy, kind):
        return False
    names = "action_probabilities", *methods
    return all(
        getattr(type(policy), name) is getattr(kind, name)
        and name not in getattr(policy, "__dict__", ())
        for name in names
    )


def question_for(policy: Any) -> Question:
    """The function that asks a policy of any kind for its row."""
    if _is_native(policy):
        return partial(_ask_native, policy)
    if not hasattr(policy, "action_probabilities") and isinstance(policy, Mapping):
        return partial(_look_up, policy)
    if not callable(ask := getattr(policy, "action_probabilities", None)):
        way_out = "Pass an OpenSpiel policy, such as result.policy, or a dict from "
        way_out += "information-state strings to {action: probability}."
        if callable(policy):
            way_out = "Pass a function of tensors as TensorPolicy(game, function)."
        raise InputError(f"a {type(policy).__name__} is no policy. {way_out}")
    second = _second_parameter(ask)
    # OpenSpiel's tools pass the state alone, so an optional argument may be anything else.
    if second and (second.default is second.empty or re.search("player|seat", second.name)):
        return ask
    return partial(_ask_for_mover, ask, second is not None)


def _is_native(policy: Any) -> bool:
    """Whether it is one of OpenSpiel's C++ policies, whose answers Python has not overridden."""
    method = getattr(policy, "action_probabilities", None)
    is_python = isinstance(getattr(method, "__func__", method), FunctionType)
    return isinstance(policy, pyspiel.Policy) and not is_python


def _ask_native(policy: pyspiel.Policy, state: pyspiel.State, player: int) -> Any:
    """Asks one of OpenSpiel's C++ policies, each of which has only some of the three overloads."""
    if type(policy) is pyspiel.TabularPolicy:
        return policy.get_state_policy(state.information_state_string(player))
    if not state.is_simultaneous_node():
        try:
            return policy.get_state_policy(state)
        except (pyspiel.SpielError, TypeError):
            pass
    with quiet_errors():
        return policy.get_state_policy(state, player)


def _look_up(table: Mapping, state: pyspiel.State, player: int) -> Any:
    key = state.information_state_string(player)
    return table[key] if (row := table.get(key)) is None else row


def _second_parameter(ask: Callable) -> inspect.Parameter | None:
    """The parameter that would get a second positional argument."""
    try:
        bound = inspect.signature(ask).bind_partial(None, None)
    except TypeError:
        return None
    except ValueError:  # A method in C++ shows no signature.
        return inspect.Parameter("player", inspect.Parameter.POSITIONAL_ONLY)
    return bound.signature.parameters[list(bound.arguments)[-1]]


def _ask_for_mover(ask: Callable, takes_two: bool, state: pyspiel.State, player: int) -> Any:
    if not state.is_simultaneous_node():
        return ask(state)
    if not takes_two:
        raise InputError(
            "the policy takes no player, and in this game both move at once. Give its method the "
            "arguments (state, player_id=None)."
        )
    return ask(state, player)
