"""Any policy as a realisation plan, by the quickest way that its kind allows."""

from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
import pyspiel
from numpy.typing import NDArray
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.recall import differ_in_recall
from openspiel_hsvi.adapters.walking.full_recall import original_of
from openspiel_hsvi.policies.certified import CertifiedPolicy, strategies_of
from openspiel_hsvi.policies.forms.matrices import MatrixSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.strategy import Strategy, Uniform
from openspiel_hsvi.policies.users.asking import Asker, plays_as
from openspiel_hsvi.policies.users.batches import Batches
from openspiel_hsvi.policies.users.memories import Memories, depth_first
from openspiel_hsvi.policies.users.mixture import Mixture, drawn, seated
from openspiel_hsvi.policies.users.recurrent import RecurrentPolicy, first_memory
from openspiel_hsvi.policies.users.tables import is_plain_table, read_table
from openspiel_hsvi.policies.users.tensor import TensorPolicy
from openspiel_hsvi.policies.weighted import TableStrategy
from openspiel_hsvi.runtime.arrays import Floats, Ints, ranges
from openspiel_hsvi.runtime.errors import InputError, shortened
from openspiel_hsvi.runtime.progress import progress_bar, stretch

_ASKED_AT_ONCE = 2048
# Twins are sought in a policy's first few parts, which lead down the tree, and in so many more that
# are spread over it. Each gets this share of the search that a whole game gets.
_FIRST_CHECKS, _SPREAD_CHECKS, _PART_EFFORT = 4, 8, 0.25


class SupportsActionProbabilities(Protocol):
    """The method that all of OpenSpiel's policies have, in Python and in C++."""

    def action_probabilities(self, state: pyspiel.State, player: int, /) -> Mapping[int, float]: ...


# A table has a row for each information-state string.
OnePolicy: TypeAlias = SupportsActionProbabilities | Mapping[str, Any]
# A tuple has a policy for each seat.
PolicyLike: TypeAlias = OnePolicy | Sequence[OnePolicy]


class Reaches(NamedTuple):
    """One player's reach at some sequences, apart for each policy that it may have drawn."""

    by_member: dict[int, Floats]  # without those that reach none of them
    memories: Mapping[int, Memories] = MappingProxyType({})  # of the recurrent ones, once they act

    def at(self, sequences: Ints) -> "Reaches":
        taken = ((member, reach[sequences]) for member, reach in self.by_member.items())
        reaches = {member: reach for member, reach in taken if reach.any()}
        return Reaches(reaches, {k: own.at(sequences) for k, own in self.memories.items()})


class Seat:
    """Reads one player's plans from any policy, part by part."""

    def __init__(self, game: Sequences, policy: PolicyLike, player: int) -> None:
        self._player, chances = player, _drawn(game, policy, player)
        self._readers = [_PolicyReader(game, member, player) for member, _ in chances]
        self.start = Reaches({k: np.array([chance]) for k, (_, chance) in enumerate(chances)})

    def read(
        self, part: Sequences, entering: Reaches, position: int, goes_on: bool
    ) -> tuple[Floats, Reaches]:
        """The plan in a part, and if play `goes_on` beyond it, each member's share of that.

        `position` is the number of both players' states that have been passed with this part.
        """
        total, plans, memories = None, {}, {}
        with progress_bar(
            f"Asking player {self._player}'s policy", len(entering.by_member)
        ) as show:
            for count, (member, reach) in enumerate(entering.by_member.items()):
                reader, memory = self._readers[member], entering.memories.get(member)
                with stretch(show, count, 1):
                    plan, is_plan, memory = reader.read(part, reach, position, memory, goes_on)
                if memory is not None:
                    memories[member] = memory
                if not is_plan:
                    plan = part.form.treeplexes[self._player].plan(reach, plan)
                if goes_on:
                    plans[member] = plan
                total = plan if total is None else np.add(total, plan, None if goes_on else total)
                del plan
        total = np.zeros(part.size(self._player)[1]) if total is None else total
        return total, Reaches(plans, memories)

    def finish(self) -> None:
        """Makes the checks that wait for the last part."""
        for reader in self._readers:
            reader.finish()


def read_plan(game: Sequences, policy: PolicyLike, player: int) -> Floats:
    """For each of the player's sequences, the probability that the policy plays all its actions."""
    seat = Seat(game, policy, player)
    plan = seat.read(game, seat.start, game.num_states, goes_on=False)[0]
    seat.finish()
    return plan


def read_policy(game: Sequences, policy: PolicyLike, player: int) -> NDArray:
    """A weight for each of the player's sequences. States that were not asked for have none."""
    if len(chances := _drawn(game, policy, player)) > 1:
        return read_plan(game, policy, player)
    reader = _PolicyReader(game, chances[0][0], player)
    weights = reader.read(game, np.ones(1), game.num_states)[0]
    reader.finish()
    return weights


def solvers_strategy(game: Sequences, policy: PolicyLike, player: int) -> Strategy | None:
    """The player's strategy, if a solver has made it or it is uniform."""
    (member, _), *others = _drawn(game, policy, player)
    if not others and _is_uniform(game, member, player):
        return Uniform(player)
    is_plain = not others and plays_as(member, CertifiedPolicy)
    return strategies_of(member)[player] if is_plain else None


def members(policy: Any) -> list[Any]:
    """The policies within pairs and mixtures."""
    if not isinstance(policy, Mixture | tuple | list):
        return [policy]
    mixture = policy if isinstance(policy, Mixture) else Mixture([policy])
    return [member for member, _ in drawn(mixture, 0, None)]


def is_table(policy: Any) -> bool:
    """Whether the policy has a row for each string, so that its game can be walked."""
    if isinstance(policy, CertifiedPolicy):
        return isinstance(strategies_of(policy)[0], TableStrategy)
    return isinstance(policy, Mapping | pyspiel.TabularPolicy) or is_plain_table(policy)


def _drawn(game: Sequences, policy: Any, player: int) -> list[tuple[Any, float]]:
    count = game.num_players
    while isinstance(policy, tuple | list):
        policy = seated(policy, player, count)
    chances = drawn(policy, player, count) if plays_as(policy, Mixture) else [(policy, 1.0)]
    for member, _ in chances:
        if isinstance(member, CertifiedPolicy) and len(strategies_of(member)) != count:
            raise InputError(
                f"the policy is for {shortened(str(member.game))}. Pass one of {game.problem.name}."
            )
    return chances


class _PolicyReader:
    """Reads one player's part of a policy that is neither a pair nor a mixture."""

    def __init__(self, game: Sequences, policy: Any, player: int) -> None:
        self._game, self._policy, self._player = game, policy, player
        self._is_uniform = _is_uniform(game, policy, player)
        self._batches: Batches | None = None
        self._asker: Asker | None = None
        self._start: Memories | None = None
        self._num_checks = self._last_stretch = 0
        # Each quick way reads what a class keeps, so it serves only where that class answers.
        if plays_as(policy, TensorPolicy):
            name = _name(policy.game)
            if name != _name(game.problem.game) and not differ_in_recall(
                policy.game, game.problem.game
            ):
                raise InputError(
                    f"the policy is for {shortened(str(policy.game))}. "
                    f"Pass one of {game.problem.name}."
                )
            if isinstance(policy, RecurrentPolicy):
                self._start = Memories(np.zeros(1, np.int64), first_memory(policy.start))
            memory_bytes = self._start.values.nbytes if self._start else 0
            self._batches = Batches(game, policy, player, name, memory_bytes)

    def read(
        self,
        part: Sequences,
        reach: Floats,
        position: int,
        memories: Memories | None = None,
        goes_on: bool = False,
    ) -> tuple[NDArray, bool, Memories | None]:
        """A weight for each sequence, and whether those are already the plan from that reach.

        A recurrent policy takes its `memories` at the inputs, and leaves some if play `goes_on`.
        """
        if (batches := self._batches) is None:
            return *self._read_unbatched(part, reach, position), None
        batches.enter(part)
        player, size, extend = self._player, batches.size, batches.extend
        if (memories := memories or self._start) is None:
            plan = _level_by_level(part, player, reach, size, extend)[0]
        else:
            plan, memories = depth_first(part, player, reach, memories, size, extend, goes_on)
        if batches.is_asked and (effort := self._effort(part, position)):
            batches.require_consistent(effort, position if effort < 1 else 0)
        return plan, True, memories

    def _read_unbatched(
        self, part: Sequences, reach: Floats, position: int
    ) -> tuple[NDArray, bool]:
        policy, player = self._policy, self._player
        if self._is_uniform:
            return np.zeros(part.size(player)[1], np.uint8), False
        if type(policy) is pyspiel.TabularPolicy:
            policy = policy.policy_table()
        is_dict = isinstance(policy, Mapping) and not hasattr(policy, "action_probabilities")
        # With twins, a state may have several rows.
        if (is_dict or is_plain_table(policy)) and type(part).twins is Sequences.twins:
            return np.append(1.0, read_table(part, policy, player)), False
        if plays_as(policy, CertifiedPolicy):
            with (strategy := strategies_of(policy)[player]).guarded():
                if (weights := part.bulk_weights(strategy, player)) is not None:
                    return weights, False
        self._asker = asker = self._asker or Asker(self._game, policy, player)
        asker.enter(part)
        if is_listed := isinstance(part, MatrixSequences):
            weights, is_asked = _asked_everywhere(part, asker, player), True
        else:
            weights, is_asked = _asked_where_reached(part, asker, player, reach)
        if is_asked and (effort := self._effort(part, position)):
            asker.require_consistent(effort)
        return weights, not is_listed

    def finish(self) -> None:
        if (asking := self._batches or self._asker) is not None:
            asking.finish()

    def _effort(self, part: Sequences, position: int) -> float:
        """The share of a whole search for twins that is due in a part. For most parts it is 0."""
        if part is self._game:
            return 1.0
        passed = _SPREAD_CHECKS * position // self._game.num_states
        if self._num_checks >= _FIRST_CHECKS and passed == self._last_stretch:
            return 0.0
        self._num_checks, self._last_stretch = self._num_checks + 1, passed
        return _PART_EFFORT


def _is_uniform(game: Sequences, policy: Any, player: int) -> bool:
    if plays_as(policy, policy_lib.UniformRandomPolicy):
        return _name(policy.game) == _name(game.problem.game)
    if plays_as(policy, CertifiedPolicy):
        return isinstance(strategies_of(policy)[player], Uniform)
    return type(policy) is pyspiel.UniformPolicy


def _name(game: pyspiel.Game) -> str:
    """The game's identity, which is equal for all its forms."""
    return identity.name_of(original_of(game))


def _asked_everywhere(game: Sequences, asker: Asker, player: int) -> Floats:
    count, chances = game.size(player)[0], [np.ones(1)]
    with progress_bar(f"Asking player {player}'s policy", count) as show:
        for first in range(0, count, _ASKED_AT_ONCE):
            show(first)
            chances.append(asker.chances(np.arange(first, min(first + _ASKED_AT_ONCE, count))))
    return np.concatenate(chances)


def _asked_where_reached(
    part: Sequences, asker: Asker, player: int, reach: Floats
) -> tuple[Floats, bool]:
    treeplex = part.form.treeplexes[player]

    def extend(states: Ints, plan: Floats, _: Ints) -> None:
        firsts, chances = treeplex.starts[states], asker.chances(states)
        counts = treeplex.starts[states + 1] - firsts
        plan[ranges(firsts, counts)] = chances * plan[treeplex.parents[states]].repeat(counts)

    return _level_by_level(part, player, reach, _ASKED_AT_ONCE, extend)


def _level_by_level(
    part: Sequences,
    player: int,
    reach: Floats,
    size: int,
    extend: Callable[[Ints, Floats, Ints], object],
) -> tuple[Floats, bool]:
    """The plan that `extend` fills in, and whether it was called.

    It gets a batch of the states that the plan has reached so far, and the next one of that level.
    """
    treeplex, done, is_asked = part.form.treeplexes[player], 0, False
    plan = np.zeros(treeplex.num_sequences)
    plan[: len(reach)] = reach
    with progress_bar(f"Asking player {player}'s policy", treeplex.num_states) as show:
        for level in part.levels(player):
            states, end = treeplex.reached(plan, level, 0, size)
            while len(states):
                following, passed, is_asked = states[:0], end, True
                if end < len(level):
                    following, end = treeplex.reached(plan, level, end, size)
                extend(states, plan, following)
                show(done + passed)
                states = following
            done += len(level)
    return plan, is_asked
