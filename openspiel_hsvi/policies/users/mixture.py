"""A distribution over policies, from which each seat draws one."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import ArrayLike
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters.information import IDLE, moves_of
from openspiel_hsvi.policies.certified import answer_of, player_asked
from openspiel_hsvi.policies.users.asking import plays_as, row_of
from openspiel_hsvi.policies.users.rows import SUM_ERROR
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.runtime.ordering import children_first


class Mixture(policy_lib.Policy):
    """Policies of which each seat draws one at the start of the game, in private, and keeps to it.

    That is a population's meta-strategy, as in PSRO or fictitious play. It differs from averaging
    the members' probabilities at each state.

    Args:
        policies: The members. Each is anything that `evaluate` takes.
        weights: The probability of each member. By default, all are equally likely.

    Attributes:
        policies: The members, as a tuple.
        weights: Their probabilities, as an array.

    Raises:
        InputError: There is no member, or the weights are no distribution over the members.

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> members = [hsvi.solve("kuhn_poker").policy, pyspiel.UniformPolicy()]
        >>> hsvi.nash_conv("kuhn_poker", hsvi.Mixture(members, [0.9, 0.1])) < 0.1
        True
    """

    def __init__(self, policies: Sequence[Any], weights: ArrayLike | None = None) -> None:
        if not isinstance(policies, Sequence) or isinstance(policies, str) or not policies:
            raise InputError("a mixture needs a list of policies, with one at least. Pass one.")
        self.policies, count = tuple(policies), len(policies)
        given = np.full(count, 1 / count) if weights is None else weights
        self.weights = _shares(given, count, may_be_scaled=False)
        games = (getattr(member, "game", None) for member in self.policies)
        game = next((game for game in games if game is not None), None)
        num_players = game.num_players() if isinstance(game, pyspiel.Game) else 2
        super().__init__(game, list(range(num_players)))

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """A player's distribution over its actions, given that it has played as it has so far.

        Args:
            state: A state of the game.
            player_id: By default, the player to move. A simultaneous node needs it.

        Returns:
            A dict from each legal action to its probability, or `{0: 1.0}` if there is none.
        """
        player = player_asked(state, player_id)
        if state.is_terminal() or not (actions := state.legal_actions(player)):
            return {0: 1.0}
        past, chances = list(decisions(state, player)), np.zeros(len(actions))
        for member, reach in drawn(self, player, state.num_players()):
            for earlier, action in past:
                reach = reach and reach * row_of(member, earlier, player)[action]
            if reach > 0:
                row = row_of(member, state, player)
                chances += [reach * row[action] for action in actions]
        chances += not chances.any()
        return answer_of(list(zip(actions, (chances / chances.sum()).tolist(), strict=True)))


def drawn(mixture: Mixture, player: int, num_players: int | None) -> list[tuple[Any, float]]:
    """The policies that a seat may draw, through any depth of mixtures, and their chances.

    If the number of players is not known, a tuple gives the policies of all its seats.
    """

    def parts(node: _ById) -> list[tuple[_ById, float]]:
        policy = node.policy
        if isinstance(policy, tuple | list):
            seats = [seated(policy, player, num_players)] if num_players else policy
            return [(_ById(seat), 1.0) for seat in seats]
        if policy is not mixture and not plays_as(policy, Mixture):
            return []
        # Both attributes are public, and may have changed.
        shares = _shares(policy.weights, len(policy.policies), may_be_scaled=True).tolist()
        pairs = zip(map(_ById, policy.policies), shares, strict=True)
        return [(member, share) for member, share in pairs if share > 0]

    root, found = _ById(mixture), []
    members = functools.cache(parts)
    chances = defaultdict(float, {root: 1.0})
    for node in children_first([root], lambda node: [m for m, _ in members(node)])[::-1]:
        for member, share in members(node):
            chances[member] += chances[node] * share
        if not members(node):
            found.append((node.policy, chances[node]))
    return found


def seated(seats: Sequence[Any], player: int, num_players: int) -> Any:
    """The policy of one seat."""
    if len(seats) != num_players:
        wanted = "a pair" if num_players == 2 else f"a tuple of {num_players}"
        raise InputError(
            f"a {type(seats).__name__} of {len(seats)} is no policy. Pass one policy, {wanted} "
            "with one for each seat, or a Mixture."
        )
    return seats[player]


class _ById:
    """A policy as a key, by its identity, since it need not be hashable."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy

    def __hash__(self) -> int:
        return id(self.policy)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ById) and other.policy is self.policy


def _shares(weights: ArrayLike, count: int, may_be_scaled: bool) -> Floats:
    try:
        given = np.array(weights, np.float64)
    except (TypeError, ValueError):
        given = np.zeros(0)
    total = given.sum()
    is_whole = 0 < total < np.inf if may_be_scaled else abs(total - 1) <= SUM_ERROR
    if given.shape != (count,) or not (given.min() >= 0 and is_whole):
        raise InputError(
            f"the weights {weights!r:.200} are no distribution over {count} policies. "
            "Give each a probability, so that they sum to 1."
        )
    return given / total


def decisions(state: pyspiel.State, player: int) -> Iterator[tuple[pyspiel.State, int]]:
    """The earlier states at which the player acted, with its action."""
    earlier, pending = state.get_game().new_initial_state(), moves_of(state)[::-1]
    while pending:
        if earlier.is_simultaneous_node():
            menus = map(earlier.legal_actions, range(earlier.num_players()))
            joint = [pending.pop() if menu else IDLE for menu in menus]
            action, later = joint[player], earlier.clone()
            later.apply_actions(joint)
        else:
            later = earlier.child(pending[-1])
            action = pending.pop()
            action = action if earlier.current_player() == player else IDLE
        if action != IDLE:
            yield earlier, action
        earlier = later
