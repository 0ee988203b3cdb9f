"""Any OpenSpiel policy as a weight for each sequence, checked to be a distribution everywhere."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pyspiel
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters.information import TURN_BASED, Information, RestoredRecall
from openspiel_hsvi.adapters.policies.certified import origin_of
from openspiel_hsvi.adapters.policies.model import ModelPolicy, behaviour, strategy_of
from openspiel_hsvi.adapters.policies.sequences import ModelSequences, Sequences
from openspiel_hsvi.adapters.quiet import first_line, quiet_errors
from openspiel_hsvi.adapters.walking.full_recall import FullRecallGame, turn_prefix
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.errors import InputError, shortened

# Rounding to four decimals moves a probability by this much at most.
_ROUNDING = 5e-5
# A row that is not so rounded may be off by no more than this, however many actions it has.
_MAX_ERROR = 1e-3


class SupportsActionProbabilities(Protocol):
    """The method that all of OpenSpiel's policies have, in Python and in C++."""

    def action_probabilities(self, state: pyspiel.State, player: int, /) -> Mapping[int, float]: ...


# A table has a row for each information-state string.
PolicyLike: TypeAlias = (
    SupportsActionProbabilities | Mapping[str, Mapping[int, float] | Sequence[tuple[int, float]]]
)


def read_policy(game: Sequences, policy: PolicyLike, player: int) -> Floats:
    """A weight for each of the player's sequences: about its last action's probability."""
    if isinstance(policy, pyspiel.TabularPolicy):
        policy = policy.policy_table()
    if isinstance(policy, Mapping):
        chances = _from_rows(game, player, _look_up(game, player, policy))
    elif _is_plain_table(policy):
        chances = _from_array(game, player, policy)
    elif isinstance(policy, ModelPolicy) and _is_of_model(policy, game):
        chances = _from_strategy(game, player, policy)  # type: ignore[arg-type]
    elif callable(getattr(policy, "action_probabilities", None)):
        chances = _from_rows(game, player, list(_answers(game, player, policy)))
    else:
        raise InputError(
            f"a {type(policy).__name__} is no policy. Pass an OpenSpiel policy, such as "
            "result.policy, or a dict from information-state strings to {action: probability}."
        )
    _require_distributions(game, player, chances)
    return np.concatenate([[1.0], chances])


def _place(game: Sequences, player: int, state: int) -> str:
    return f"player {player}'s information state {shortened(repr(game.keys[player][state]), 500)}"


def _is_plain_table(policy: Any) -> bool:
    """Whether it is a `TabularPolicy` whose answers are the rows of its array."""
    base = policy_lib.TabularPolicy
    if not isinstance(policy, base) or not policy.game_type.provides_information_state_string:
        return False
    methods = "action_probabilities", "policy_for_key", "_state_key"
    is_inherited = all(getattr(type(policy), name) is getattr(base, name) for name in methods)
    return is_inherited or origin_of(policy) is not None


def _is_of_model(policy: ModelPolicy, game: Sequences) -> bool:
    return (
        isinstance(game, ModelSequences)
        and policy.game.dynamics.fingerprint == game.problem.game.dynamics.fingerprint
    )


def _spellings(game: Sequences, player: int) -> Iterator[list[str]]:
    """The strings that the player's states have in each form of the game."""
    walker, keys, prefix = game.problem.walker, game.keys[player], turn_prefix(player)
    yield keys
    yield [prefix + key for key in keys]
    yield [key.removeprefix(prefix) for key in keys]
    if not game.has_other_keys:
        return
    if isinstance(walker.information, RestoredRecall):
        examples = game.examples(player, walker.game)
        yield (
            keys := [state.information_state_string(player) if state else "" for state in examples]
        )
        yield [prefix + key for key in keys]
    elif type(walker.information) is Information:
        # A key of `with_full_recall` is that of the state before, an action, and the string.
        treeplex, actions = game.form.treeplexes[player], game.actions[player].tolist()
        owners, recalled = treeplex.owners().tolist(), list[str]()
        for key, last in zip(keys, treeplex.parents.tolist(), strict=True):
            past = f"{recalled[owners[last] - 1]} {actions[last - 1]}\n" if last else prefix
            recalled.append(past + repr(key))
        yield recalled


def _look_up(game: Sequences, player: int, table: Mapping) -> list[Any]:
    """The table's entry for each of the player's states. None is for one that cannot occur."""
    tried = []
    for keys in _spellings(game, player):
        # `get` leaves a defaultdict as it is.
        if None not in (rows := list(map(table.get, keys))):
            return rows
        needs = zip(keys, rows, game.is_possible(player), strict=True)
        if not (missing := [key for key, row, is_needed in needs if row is None and is_needed]):
            return rows
        tried.append((len(missing), missing[0]))
    count, key = min(tried, key=lambda miss: miss[0])
    raise InputError(
        f"the policy lacks player {player}'s information state {key!r}"
        f"{f', and {count - 1:,} more' * (count > 1)}. "
        f"Give it a row for every information state of {game.problem.name}."
    )


def _from_array(game: Sequences, player: int, policy: policy_lib.TabularPolicy) -> Floats:
    # Comparing the lookup with the last one is ten times faster than using it.
    lookup = list(policy.state_lookup), list(policy.state_lookup.values())
    counts = game.form.treeplexes[player].num_actions
    known, rows = game.table_rows.get(player, (None, None))
    if rows is None or known != lookup:
        found = _look_up(game, player, policy.state_lookup)
        rows = np.array([-1 if row is None else row for row in found], np.int64).repeat(counts)
        game.table_rows[player] = lookup, rows
    array, actions = np.asarray(policy.action_probability_array), game.actions[player]
    if actions.max(initial=-1) >= array.shape[1]:
        raise InputError(f"the policy has too few actions. Pass one of {game.problem.name}.")
    if rows.min(initial=0) >= 0:
        return array[rows, actions].astype(np.float64, copy=False)
    chances, is_listed = 1 / counts.repeat(counts), rows >= 0
    chances[is_listed] = array[rows[is_listed], actions[is_listed]]
    return chances


def _from_strategy(game: ModelSequences, player: int, policy: ModelPolicy) -> Floats:
    counts = game.form.treeplexes[player].num_actions.tolist()
    pairs = zip(game.histories[player].of_states(), counts, strict=True)
    strategy = strategy_of(policy, player)
    return np.concatenate([np.zeros(0), *(behaviour(strategy, own, count) for own, count in pairs)])


def _answers(game: Sequences, player: int, policy: Any) -> Iterator[Any]:
    """Asks at one history of each information state, in the form of the game that it expects."""
    form, ask = game.problem.game, policy.action_probabilities
    sequential = pyspiel.GameType.Dynamics.SEQUENTIAL
    is_simultaneous = form.get_type().dynamics != sequential
    home = getattr(policy, "game", None)
    if isinstance(policy, pyspiel.Policy):
        # OpenSpiel's C++ solvers run on turn-based games alone.
        form = pyspiel.convert_to_turn_based(form) if is_simultaneous else form
        ask = _without_player(policy.get_state_policy)
    elif isinstance(home, pyspiel.Game) and origin_of(policy) is None:
        is_turn_based = is_simultaneous and home.get_type().short_name == TURN_BASED
        if is_turn_based or (isinstance(home, FullRecallGame) and type(form) is not FullRecallGame):
            form = home
    try:
        examples = game.examples(player, form)
    except (RuntimeError, LookupError):
        raise InputError(
            f"the policy is for {shortened(str(form))}. Pass one of {game.problem.name}."
        ) from None
    for number, state in enumerate(examples):
        if state is None:
            yield None
            continue
        try:
            # The policy gets a copy, since the examples are kept for the next call.
            yield {} if (row := ask(state.clone(), player)) is None else row
        except (LookupError, pyspiel.SpielError) as error:
            raise InputError(
                f"the policy has no answer for {_place(game, player, number)}: "
                f"{first_line(error)}. Give it one for every information state."
            ) from error


def _without_player(ask: Callable[[pyspiel.State], Any]) -> Callable[[pyspiel.State, int], Any]:
    def answer(state: pyspiel.State, player: int) -> Any:
        try:
            return ask(state)
        except (pyspiel.SpielError, TypeError):
            with quiet_errors():  # Some C++ policies implement only the other overload.
                return ask(state, player)  # type: ignore[call-arg]

    return answer


def _from_rows(game: Sequences, player: int, rows: list[Any]) -> Floats:
    """A row maps actions to probabilities, or lists such pairs. It may leave out zeros."""
    actions, chances = game.actions[player].tolist(), []
    starts = (game.form.treeplexes[player].starts - 1).tolist()
    for state, row in enumerate(rows):
        legal = actions[starts[state] : starts[state + 1]]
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
                f"the policy gives {row!r:.200} for {_place(game, player, state)}. Give "
                "{action: probability}, or a list of (action, probability) with each action once."
            )
        chances += [given.pop(action, 0.0) for action in legal]
        for action in (action for action, chance in given.items() if chance != 0):
            raise InputError(
                f"the policy plays the action {action!r} at {_place(game, player, state)}, "
                f"where it is not legal. Choose from {legal}."
            )
    return np.array(chances, np.float64)


def _require_distributions(game: Sequences, player: int, chances: Floats) -> None:
    starts = game.form.treeplexes[player].starts - 1
    if len(chances) == 0:
        return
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
        return
    span = slice(starts[state], starts[state + 1])
    row = dict(zip(game.actions[player][span].tolist(), chances[span].tolist(), strict=True))
    raise InputError(
        f"the policy's row for {_place(game, player, state)} {fault}: {row}. "
        "Make it a distribution."
    )
