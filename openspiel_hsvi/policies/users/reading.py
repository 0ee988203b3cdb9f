"""Any policy as a realisation plan, by the quickest way that its kind allows."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pyspiel
from numpy.typing import NDArray
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.walking.full_recall import original_of
from openspiel_hsvi.policies.certified import CertifiedPolicy, strategies_of
from openspiel_hsvi.policies.forms.matrices import MatrixSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.strategy import Uniform
from openspiel_hsvi.policies.users.asking import Asker, plays_as
from openspiel_hsvi.policies.users.batches import Batches
from openspiel_hsvi.policies.users.mixture import Mixture, drawn, seated
from openspiel_hsvi.policies.users.tables import is_plain_table, read_table
from openspiel_hsvi.policies.users.tensor import TensorPolicy
from openspiel_hsvi.policies.weighted import TableStrategy
from openspiel_hsvi.runtime.arrays import Floats, Ints, ranges
from openspiel_hsvi.runtime.errors import InputError, shortened
from openspiel_hsvi.runtime.progress import progress_bar

_ASKED_AT_ONCE = 2048


class SupportsActionProbabilities(Protocol):
    """The method that all of OpenSpiel's policies have, in Python and in C++."""

    def action_probabilities(self, state: pyspiel.State, player: int, /) -> Mapping[int, float]: ...


# A table has a row for each information-state string.
OnePolicy: TypeAlias = SupportsActionProbabilities | Mapping[str, Any]
# A pair has a policy for each seat.
PolicyLike: TypeAlias = OnePolicy | Sequence[OnePolicy]


def read_plan(game: Sequences, policy: PolicyLike, player: int) -> Floats:
    """For each of the player's sequences, the probability that the policy plays all its actions."""
    weights, is_plan = _read(game, policy, player)
    return weights if is_plan else game.form.treeplexes[player].plan(np.ones(1), weights)


def read_policy(game: Sequences, policy: PolicyLike, player: int) -> NDArray:
    """A weight for each of the player's sequences. States that were not asked for have none."""
    return _read(game, policy, player)[0]


def members(policy: Any) -> list[Any]:
    """The policies within pairs and mixtures."""
    if not isinstance(policy, Mixture | tuple | list):
        return [policy]
    mixture = policy if isinstance(policy, Mixture) else Mixture([policy])
    return [member for player in (0, 1) for member, _ in drawn(mixture, player)]


def is_table(policy: Any) -> bool:
    """Whether the policy has a row for each string, so that its game can be walked."""
    if isinstance(policy, CertifiedPolicy):
        return isinstance(strategies_of(policy)[0], TableStrategy)
    return isinstance(policy, Mapping | pyspiel.TabularPolicy) or is_plain_table(policy)


def _read(game: Sequences, policy: Any, player: int) -> tuple[NDArray, bool]:
    """A weight for each sequence, and whether those are already a realisation plan."""
    treeplex = game.form.treeplexes[player]
    if isinstance(policy, tuple | list):
        return _read(game, seated(policy, player), player)
    # Each quick way reads what a class keeps, so it serves only where that class gives the answers.
    if plays_as(policy, Mixture):
        return _mixed(game, policy, player), True
    if plays_as(policy, TensorPolicy):
        return _by_batches(game, policy, player), True
    if _is_uniform(game, policy, player):
        return np.zeros(treeplex.num_sequences, np.uint8), False
    if type(policy) is pyspiel.TabularPolicy:
        policy = policy.policy_table()
    is_dict = isinstance(policy, Mapping) and not hasattr(policy, "action_probabilities")
    if is_dict or is_plain_table(policy):
        if type(game).twins is not Sequences.twins:  # A state may then have several rows.
            return _asked_where_reached(game, policy, player), True
        return np.append(1.0, read_table(game, policy, player)), False
    if plays_as(policy, CertifiedPolicy):
        with (strategy := strategies_of(policy)[player]).guarded():
            if (weights := game.bulk_weights(strategy, player)) is not None:
                return weights, False
    if isinstance(game, MatrixSequences):
        return _asked_everywhere(game, policy, player), False
    return _asked_where_reached(game, policy, player), True


def _is_uniform(game: Sequences, policy: Any, player: int) -> bool:
    if plays_as(policy, policy_lib.UniformRandomPolicy):
        return _name(policy.game) == _name(game.problem.game)
    if plays_as(policy, CertifiedPolicy):
        return isinstance(strategies_of(policy)[player], Uniform)
    return type(policy) is pyspiel.UniformPolicy


def _mixed(game: Sequences, mixture: Mixture, player: int) -> Floats:
    total = None
    for member, chance in drawn(mixture, player):
        plan = read_plan(game, member, player)
        plan *= chance
        total = plan if total is None else np.add(total, plan, out=total)
    assert total is not None
    return total


def _by_batches(game: Sequences, policy: TensorPolicy, player: int) -> Floats:
    if (name := _name(policy.game)) != _name(game.problem.game):
        raise InputError(
            f"the policy is for {shortened(str(policy.game))}. Pass one of {game.problem.name}."
        )
    batches = Batches(game, policy, player)
    plan = _level_by_level(game, player, batches.size, batches.extend)
    batches.require_consistent(plan, name)
    return plan


def _name(game: pyspiel.Game) -> str:
    """The game's identity, which is equal for all its forms."""
    return identity.name_of(original_of(game))


def _asked_everywhere(game: Sequences, policy: Any, player: int) -> Floats:
    count, asker = game.form.treeplexes[player].num_states, Asker(game, policy, player)
    chances = [np.ones(1)]
    with progress_bar(f"Asking player {player}'s policy", count) as show:
        for first in range(0, count, _ASKED_AT_ONCE):
            show(first)
            chances.append(asker.chances(np.arange(first, min(first + _ASKED_AT_ONCE, count))))
    asker.require_consistent()
    return np.concatenate(chances)


def _asked_where_reached(game: Sequences, policy: Any, player: int) -> Floats:
    treeplex, asker = game.form.treeplexes[player], Asker(game, policy, player)

    def extend(states: Ints, plan: Floats) -> None:
        firsts, chances = treeplex.starts[states], asker.chances(states)
        counts = treeplex.starts[states + 1] - firsts
        plan[ranges(firsts, counts)] = chances * plan[treeplex.parents[states]].repeat(counts)

    plan = _level_by_level(game, player, _ASKED_AT_ONCE, extend)
    asker.require_consistent()
    return plan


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
