"""A distribution over policies, from which each seat draws one."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import ArrayLike
from open_spiel.python import policy as policy_lib

from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.policies.asking import row_of
from openspiel_hsvi.adapters.policies.certified import answer_of, player_asked
from openspiel_hsvi.adapters.position import moves_of
from openspiel_hsvi.errors import InputError

_WEIGHT_ERROR = 1e-5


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
        try:
            given = np.full(count, 1 / count) if weights is None else np.array(weights, np.float64)
        except (TypeError, ValueError):
            given = np.zeros(0)
        if given.shape != (count,) or not given.min() >= 0 or abs(given.sum() - 1) > _WEIGHT_ERROR:
            raise InputError(
                f"the weights {weights!r:.200} are no distribution over {count} policies. "
                "Give each a probability, so that they sum to 1."
            )
        self.weights = given / given.sum()
        games = (getattr(member, "game", None) for member in self.policies)
        super().__init__(next((game for game in games if game is not None), None), [0, 1])

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        """A player's distribution over its actions, given that it has played as it has so far.

        Args:
            state: A state of the game.
            player_id: 0 or 1. By default, the player to move. A simultaneous node needs it.

        Returns:
            A dict from each legal action to its probability, or `{0: 1.0}` if there is none.
        """
        player = player_asked(state, player_id)
        if state.is_terminal() or not (actions := state.legal_actions(player)):
            return {0: 1.0}
        past, chances = list(_decisions(state, player)), np.zeros(len(actions))
        for member, reach in zip(self.policies, self.weights.tolist(), strict=True):
            member = member[player] if isinstance(member, tuple | list) else member
            for earlier, action in past:
                reach = reach and reach * row_of(member, earlier, player).get(action, 0.0)
            if reach > 0:
                row = row_of(member, state, player)
                chances += [reach * row.get(action, 0.0) for action in actions]
        chances += not chances.any()
        return answer_of(list(zip(actions, (chances / chances.sum()).tolist(), strict=True)))


def _decisions(state: pyspiel.State, player: int) -> Iterator[tuple[pyspiel.State, int]]:
    """The earlier states at which the player acted, with its action."""
    earlier, pending = state.get_game().new_initial_state(), moves_of(state)[::-1]
    while pending:
        if earlier.is_simultaneous_node():
            joint = [pending.pop() if earlier.legal_actions(p) else IDLE for p in (0, 1)]
            action, later = joint[player], earlier.clone()
            later.apply_actions(joint)
        else:
            later = earlier.child(pending[-1])
            action = pending.pop()
            action = action if earlier.current_player() == player else IDLE
        if action != IDLE:
            yield earlier, action
        earlier = later
