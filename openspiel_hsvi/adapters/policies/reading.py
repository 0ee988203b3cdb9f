"""Any policy as a realisation plan, by the quickest way that its kind allows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import pyspiel
from numpy.typing import NDArray
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.policies.asking import Asker
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy, is_uniform
from openspiel_hsvi.adapters.policies.matrices import MatrixSequences
from openspiel_hsvi.adapters.policies.mixture import Mixture
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.adapters.policies.tables import is_plain_table, read_table
from openspiel_hsvi.adapters.policies.tensor import TensorPolicy, extend_plan
from openspiel_hsvi.adapters.progress import progress_bar
from openspiel_hsvi.adapters.tensors import tensor_size
from openspiel_hsvi.adapters.walking.full_recall import original_of
from openspiel_hsvi.arrays import Floats, Ints, offsets, ranges
from openspiel_hsvi.errors import InputError, shortened

# A batch's tensors and answers stay in the cache, but are enough to outweigh the cost of a call.
_BATCH_BYTES, _LEAST_BATCH, _MOST_BATCH = 4_000_000, 64, 16_384
_ASKED_AT_ONCE = 2048


class SupportsActionProbabilities(Protocol):
    """The method that all of OpenSpiel's policies have, in Python and in C++."""

    def action_probabilities(self, state: pyspiel.State, player: int, /) -> Mapping[int, float]: ...


# A table has a row for each information-state string.
OnePolicy: TypeAlias = (
    SupportsActionProbabilities | Mapping[str, Mapping[int, float] | Sequence[tuple[int, float]]]
)
# A pair has a policy for each seat.
PolicyLike: TypeAlias = OnePolicy | Sequence[OnePolicy]


def read_plan(game: Sequences, policy: PolicyLike, player: int) -> Floats:
    """For each of the player's sequences, the probability that the policy plays all its actions."""
    weights, is_plan = _read(game, policy, player)
    return weights if is_plan else game.form.treeplexes[player].plan(np.ones(1), weights)


def read_policy(game: Sequences, policy: PolicyLike, player: int) -> NDArray:
    """A weight for each of the player's sequences. States that were not asked for have none."""
    return _read(game, policy, player)[0]


def members(policy: Any) -> Iterator[Any]:
    """The policies within pairs and mixtures."""
    if isinstance(policy, Mixture | tuple | list):
        for member in policy.policies if isinstance(policy, Mixture) else policy:
            yield from members(member)
    else:
        yield policy


def is_table(policy: Any) -> bool:
    """Whether it has a row for each string, so that its game is small enough to be walked."""
    if type(policy) is CertifiedPolicy:
        return not is_uniform(policy)
    return isinstance(policy, Mapping | pyspiel.TabularPolicy) or is_plain_table(policy)


def _read(game: Sequences, policy: Any, player: int) -> tuple[NDArray, bool]:
    """The weights, and whether they are a plan."""
    treeplex = game.form.treeplexes[player]
    if isinstance(policy, tuple | list):
        if len(policy) != 2:
            raise InputError(
                f"a {type(policy).__name__} of {len(policy)} is no policy. Pass one policy, a pair "
                "with one for each seat, or a Mixture."
            )
        return _read(game, policy[player], player)
    if isinstance(policy, Mixture):
        return _mixed(game, policy, player), True
    if _asks_only_function(policy):
        return _by_batches(game, policy, player), True
    if _is_uniform(game, policy):
        return np.zeros(treeplex.num_sequences, np.uint8), False
    if isinstance(policy, pyspiel.TabularPolicy):
        policy = policy.policy_table()
    if isinstance(policy, Mapping) or is_plain_table(policy):
        if type(game).twins is not Sequences.twins:  # A state may then have several rows.
            return _asked_where_reached(game, policy, player), True
        return np.append(1.0, read_table(game, policy, player)), False
    if (weights := game.own_weights(policy, player)) is not None:
        return weights, False
    if not callable(getattr(policy, "action_probabilities", None)):
        way_out = "Pass an OpenSpiel policy, such as result.policy, or a dict from "
        way_out += "information-state strings to {action: probability}."
        if callable(policy):
            way_out = "Pass a function of tensors as TensorPolicy(game, function)."
        raise InputError(f"a {type(policy).__name__} is no policy. {way_out}")
    if isinstance(game, MatrixSequences):
        return _asked_everywhere(game, policy, player), False
    return _asked_where_reached(game, policy, player), True


def _is_uniform(game: Sequences, policy: Any) -> bool:
    if type(policy) is policy_lib.UniformRandomPolicy:
        return _name(policy.game) == _name(game.problem.game)
    return type(policy) is pyspiel.UniformPolicy or is_uniform(policy)


def _asks_only_function(policy: Any) -> bool:
    return getattr(type(policy), "action_probabilities", None) is TensorPolicy.action_probabilities


def _mixed(game: Sequences, mixture: Mixture, player: int) -> Floats:
    total = None
    for member, weight in zip(mixture.policies, mixture.weights.tolist(), strict=True):
        if weight > 0:
            plan = read_plan(game, member, player)
            plan *= weight
            total = plan if total is None else np.add(total, plan, out=total)
    assert total is not None
    return total


def _by_batches(game: Sequences, policy: TensorPolicy, player: int) -> Floats:
    form, treeplex = policy.game, game.form.treeplexes[player]
    if _name(form) != _name(game.problem.game):
        raise InputError(
            f"the policy is for {shortened(str(form))}. Pass one of {game.problem.name}."
        )
    row_bytes = 4 * tensor_size(form) + 5 * form.num_distinct_actions()
    size = min(max(_BATCH_BYTES // row_bytes, _LEAST_BATCH), _MOST_BATCH)
    tree, place = (treeplex.parents, treeplex.starts), partial(game.place, player)

    def extend(states: Ints, plan: Floats) -> None:
        tensors, menus = game.tensors(player, states, form), game.menus(player, states)
        extend_plan(policy, player, tensors, menus, states, tree, plan, place)

    return _level_by_level(game, player, size, extend)


def _name(game: pyspiel.Game) -> str:
    """Equal for all the forms of one game."""
    return identity.name_of(original_of(game))


def _asked_everywhere(game: Sequences, policy: Any, player: int) -> Floats:
    count, asker = game.form.treeplexes[player].num_states, Asker(game, policy, player)
    chances = [np.ones(1)]
    with progress_bar(f"Asking player {player}'s policy", count) as show:
        for first in range(0, count, _ASKED_AT_ONCE):
            show(first)
            chances.append(asker.chances(np.arange(first, min(first + _ASKED_AT_ONCE, count))))
    return np.concatenate(chances)


def _asked_where_reached(game: Sequences, policy: Any, player: int) -> Floats:
    treeplex, asker = game.form.treeplexes[player], Asker(game, policy, player)

    def extend(states: Ints, plan: Floats) -> None:
        firsts, chances = treeplex.starts[states], asker.chances(states)
        counts = treeplex.starts[states + 1] - firsts
        reach = plan[treeplex.parents[states]] / np.add.reduceat(chances, offsets(counts)[:-1])
        plan[ranges(firsts, counts)] = chances * reach.repeat(counts)

    return _level_by_level(game, player, _ASKED_AT_ONCE, extend)


def _level_by_level(
    game: Sequences, player: int, size: int, extend: Callable[[Ints, Floats], None]
) -> Floats:
    """The plan that `extend` fills in, for batches of the states that it has reached so far."""
    treeplex, done = game.form.treeplexes[player], 0
    plan = np.zeros(treeplex.num_sequences)
    plan[0] = 1.0
    with progress_bar(f"Asking player {player}'s policy", treeplex.num_states) as show:
        for level in game.levels(player):
            first = 0
            while first < len(level):
                show(done + first)
                states, first = treeplex.reached(plan, level, first, size)
                if len(states):
                    extend(states, plan)
            done += len(level)
    return plan
