"""Asking any OpenSpiel policy, at one history of each information state."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import pyspiel

from openspiel_hsvi.adapters.information import TURN_BASED
from openspiel_hsvi.adapters.policies.certified import origin_of
from openspiel_hsvi.adapters.policies.matrices import MatrixSequences
from openspiel_hsvi.adapters.policies.rows import chances_in
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.adapters.quiet import first_line, quiet_errors
from openspiel_hsvi.adapters.walking.full_recall import FullRecallGame
from openspiel_hsvi.arrays import Floats, Ints
from openspiel_hsvi.errors import InputError, shortened

_TWINS_PER_BATCH, _ROUNDING = 64, 1e-6


class Asker:
    """Gives the policy states of the form of the game that it expects."""

    def __init__(self, game: Sequences, policy: Any, player: int) -> None:
        form, self._ask = (
            game.problem.game,
            getattr(policy, "action_probabilities", partial(row_of, policy)),
        )
        is_simultaneous = form.get_type().dynamics != pyspiel.GameType.Dynamics.SEQUENTIAL
        home = getattr(policy, "game", None)
        if isinstance(policy, pyspiel.Policy):
            # OpenSpiel's C++ solvers run on turn-based games alone.
            form = pyspiel.convert_to_turn_based(form) if is_simultaneous else form
            self._ask = _without_player(policy.get_state_policy)
        elif isinstance(home, pyspiel.Game) and origin_of(policy) is None:
            is_turn_based = is_simultaneous and home.get_type().short_name == TURN_BASED
            is_recalling = isinstance(home, FullRecallGame) and type(form) is not FullRecallGame
            form = home if is_turn_based or is_recalling else form
        self._game, self._form, self._player = game, form, player

    def chances(self, states: Ints) -> Floats:
        """The probabilities of the states' actions, one state after the other."""
        rows = [self._row(number) for number in states.tolist()]
        chances = chances_in(self._game, self._player, states, rows)
        for place in range(0, len(rows), max(len(rows) // _TWINS_PER_BATCH, 1)):
            number = int(states[place])
            for twin in self._game.twins(self._player, number, self._form):
                self._compare_twin(number, rows[place], twin)
        return chances

    def _compare_twin(self, number: int, row: Any, twin: pyspiel.State) -> None:
        game, player = self._game, self._player
        try:
            one, other = dict(row), dict(self._ask(twin.clone(), player))
        except (LookupError, TypeError, ValueError, pyspiel.SpielError):
            other = {}
        if any(abs(one.get(a, 0) - other.get(a, 0)) > _ROUNDING for a in one.keys() | other.keys()):
            histories = (game.example(player, number, self._form).history(), twin.history())
            first, second = (" ".join(map(str, history)) for history in histories)
            raise InputError(
                f"the policy answers player {player} differently after the histories {first} and "
                f"{second}. They differ only in the opponent's failed tries, which the strings of "
                f"{game.problem.name} count and its tensors do not. Make it go by the tensors."
            )

    def _row(self, number: int) -> Any:
        game, player = self._game, self._player
        try:
            state = self._example(number)
        except (RuntimeError, LookupError):
            raise InputError(
                f"the policy is for {shortened(str(self._form))}. Pass one of {game.problem.name}."
            ) from None
        if state is None:
            return None
        try:
            return {} if (row := self._ask(state, player)) is None else row
        except (LookupError, pyspiel.SpielError) as error:
            raise InputError(
                f"the policy has no answer for {game.place(player, number)}: "
                f"{first_line(error)}. Give it one for every information state."
            ) from error

    def _example(self, number: int) -> pyspiel.State | None:
        if not isinstance(self._game, MatrixSequences):
            return self._game.example(self._player, number, self._form)
        state = self._game.examples(self._player, self._form)[number]
        return None if state is None else state.clone()  # The original is kept for the next call.


def examples(game: Sequences, player: int, form: pyspiel.Game) -> Iterable[pyspiel.State | None]:
    """A state for each of the player's information states, or None where chance allows none."""
    if isinstance(game, MatrixSequences):
        return game.examples(player, form)
    return (game.example(player, k, form) for k in range(game.form.treeplexes[player].num_states))


def row_of(policy: Any, state: pyspiel.State, player: int) -> dict[int, float]:
    """One answer of a policy of any kind, unchecked."""
    if isinstance(policy, Mapping):
        return dict(policy[state.information_state_string(player)])
    if isinstance(policy, pyspiel.Policy) and not state.is_simultaneous_node():
        return dict(_without_player(policy.get_state_policy)(state, player))
    return dict(policy.action_probabilities(state, player))


def _without_player(ask: Callable[[pyspiel.State], Any]) -> Callable[[pyspiel.State, int], Any]:
    def answer(state: pyspiel.State, player: int) -> Any:
        try:
            return ask(state)
        except (pyspiel.SpielError, TypeError):
            with quiet_errors():  # Some C++ policies implement only the other overload.
                return ask(state, player)  # type: ignore[call-arg]

    return answer
