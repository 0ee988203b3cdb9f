"""Policies that have a row for each information-state string."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters.information import Information, RestoredRecall
from openspiel_hsvi.adapters.walking.full_recall import turn_prefix
from openspiel_hsvi.policies.certified import CertifiedTable
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.asking import examples, plays_as
from openspiel_hsvi.policies.users.rows import SUM_ERROR, RowReader
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.errors import InputError


def read_table(game: Sequences, table: Any, player: int) -> Floats:
    """The probability of each sequence's last action. `table` is a mapping, or `is_plain_table`."""
    if isinstance(table, Mapping):
        rows = _look_up(game, player, table)
        return np.array(_read_rows(game, player, np.arange(len(rows)), rows), np.float64)
    chances, starts = _from_array(game, player, table), game.form.treeplexes[player].starts - 1
    if len(chances):  # Only a row that may be refused is worth the reader's time.
        sums, least = (step.reduceat(chances, starts[:-1]) for step in (np.add, np.minimum))
        doubtful = np.flatnonzero(~((np.abs(sums - 1) <= SUM_ERROR) & (least >= 0)))
        if len(doubtful):
            rows = [chances[starts[state] : starts[state + 1]] for state in doubtful.tolist()]
            _read_rows(game, player, doubtful, rows)
    return chances


def is_plain_table(policy: Any) -> bool:
    """Whether the policy is a `TabularPolicy` whose answers are the rows of its array."""
    base = policy_lib.TabularPolicy
    if not isinstance(policy, base) or not policy.game_type.provides_information_state_string:
        return False
    kind = CertifiedTable if isinstance(policy, CertifiedTable) else base
    return plays_as(policy, kind, "policy_for_key", "_state_key")


def _read_rows(game: Sequences, player: int, states: Ints, rows: list[Any]) -> list[float]:
    """The checked rows, one after the other. None stands for uniform play."""
    reader, chances = RowReader(game.problem.game.num_distinct_actions()), list[float]()
    for state, legal, row in zip(states.tolist(), game.legal(player, states), rows, strict=True):
        if row is None:
            chances += [1 / len(legal)] * len(legal)
        else:
            names = partial(game.action_names, player, state)
            chances += reader.read(row, legal, names, partial(game.place, player, state))
    return chances


def _spellings(game: Sequences, player: int) -> Iterator[list[str]]:
    """The strings that the player's states have in each form of the game."""
    walker, keys, prefix = game.problem.walker, game.keys[player], turn_prefix(player)
    yield keys
    yield [prefix + key for key in keys]
    yield [key.removeprefix(prefix) for key in keys]
    if not game.has_other_keys:
        return
    if isinstance(walker.information, RestoredRecall):
        states = examples(game, player, walker.game)
        yield (
            keys := [state.information_state_string(player) if state else "" for state in states]
        )
        yield [prefix + key for key in keys]
    elif type(walker.information) is Information:
        # A key of `with_full_recall` is that of the state before, an action, and the string.
        treeplex, actions = game.form.treeplexes[player], game.actions(player).tolist()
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
        rows = list(map(table.get, keys))
        if all(row is not None for row in rows):
            return rows
        can = game.is_possible(player)
        needs = zip(keys, rows, [True] * len(keys) if can is None else can, strict=True)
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
    array, actions = np.asarray(policy.action_probability_array), game.actions(player)
    if actions.max(initial=-1) >= array.shape[1]:
        raise InputError(f"the policy has too few actions. Pass one of {game.problem.name}.")
    if rows.min(initial=0) >= 0:
        return array[rows, actions].astype(np.float64, copy=False)
    chances, is_listed = 1 / counts.repeat(counts), rows >= 0
    chances[is_listed] = array[rows[is_listed], actions[is_listed]]
    return chances
