"""Best responses to any OpenSpiel policy, and its NashConv and exploitability."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.policies.reading import PolicyLike, read_policy
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.budget import Budget
from openspiel_hsvi.errors import require_choice
from openspiel_hsvi.problems.opening import reopened
from openspiel_hsvi.sequence_form import best_response as exact

_MAX_KEPT = 4
_kept: OrderedDict[Hashable, Sequences] = OrderedDict()
_lock = threading.Lock()


@dataclass(frozen=True)
class BestResponse:
    """One player's best response to its opponent's strategy, as `best_response` returns it.

    Attributes:
        value: The responder's expected return. In a model of costs, player 0's is minus its cost.
        policy: The responder's best action at each of its information states, together with the
            opponent's strategy as it was given.
    """

    value: float
    policy: CertifiedPolicy = field(repr=False)


def best_response(
    game: GameLike,
    policy: PolicyLike,
    player: int,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    max_histories: int | None = None,
) -> BestResponse:
    """A player's exact best response to its opponent's part of a policy.

    An option that is None has the value that the policy was solved with, if it is from a solver of
    this package. Otherwise there is no horizon, the discount and the recall are the game's own,
    and the tree may have 20 million histories.

    Args:
        game: A `pyspiel.Game`, a game string, the path of a game file, a payoff matrix or a model.
            It must end, and may be simultaneous.
        policy: An OpenSpiel policy, in Python or C++, or a dict from information-state strings to
            `{action: probability}` or to lists of such pairs.
        player: The player who responds, 0 or 1.
        horizon: The number of steps of a model or a model file.
        discount: A discount in place of a model's own.
        restore_recall: Whether to take the game in which the players forget nothing.
        max_histories: The most histories of a tree that is walked. A larger one is refused.

    Returns:
        A `BestResponse`, with the responder's expected return as `value`, and its `policy`.

    Raises:
        InputError: The game is refused, or the policy gives no distribution over the legal actions
            at some information state.

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> response = hsvi.best_response("kuhn_poker", pyspiel.UniformPolicy(), player=0)
        >>> round(response.value, 4)
        0.5
    """
    require_choice("player", player, (0, 1))
    sequences = converted(game, policy, horizon, discount, restore_recall, max_histories)
    opposing = read_policy(sequences, policy, 1 - player)
    value, choices = exact.best_response(sequences.form, player, opposing)
    own = np.zeros(sequences.form.treeplexes[player].num_sequences)
    own[choices] = 1
    weights = (opposing, own) if player else (own, opposing)
    return BestResponse(value + player * sequences.utility_sum, sequences.policy(weights))


def nash_conv(
    game: GameLike,
    policy: PolicyLike,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    max_histories: int | None = None,
) -> float:
    """The sum of what each player gains by a best response to a policy.

    An option that is None has the value that the policy was solved with, if it is from a solver of
    this package. Otherwise there is no horizon, the discount and the recall are the game's own,
    and the tree may have 20 million histories.

    The conversions of the last few games are kept, so later calls cost only the best responses.
    That excludes Python games and Gambit files, which may have changed.

    Args:
        game: A `pyspiel.Game`, a game string, the path of a game file, a payoff matrix or a model.
            It must end, and may be simultaneous.
        policy: An OpenSpiel policy, in Python or C++, or a dict from information-state strings to
            `{action: probability}` or to lists of such pairs.
        horizon: The number of steps of a model or a model file.
        discount: A discount in place of a model's own.
        restore_recall: Whether to take the game in which the players forget nothing.
        max_histories: The most histories of a tree that is walked. A larger one is refused.

    Returns:
        The policy's NashConv, in the game's own payoffs. It is 0 at an equilibrium.

    Raises:
        InputError: The game is refused, or the policy gives no distribution over the legal actions
            at some information state.

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> round(hsvi.nash_conv("kuhn_poker", pyspiel.UniformPolicy()), 4)
        0.9167
    """
    lower, upper = achieved_bounds(
        converted(game, policy, horizon, discount, restore_recall, max_histories), policy
    )
    return upper - lower


def exploitability(
    game: GameLike,
    policy: PolicyLike,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    max_histories: int | None = None,
) -> float:
    """The mean of what each player gains by a best response to a policy, as in OpenSpiel.

    An option that is None has the value that the policy was solved with, if it is from a solver of
    this package. Otherwise there is no horizon, the discount and the recall are the game's own,
    and the tree may have 20 million histories.

    Args:
        game: A `pyspiel.Game`, a game string, the path of a game file, a payoff matrix or a model.
            It must end, and may be simultaneous.
        policy: An OpenSpiel policy, in Python or C++, or a dict from information-state strings to
            `{action: probability}` or to lists of such pairs.
        horizon: The number of steps of a model or a model file.
        discount: A discount in place of a model's own.
        restore_recall: Whether to take the game in which the players forget nothing.
        max_histories: The most histories of a tree that is walked. A larger one is refused.

    Returns:
        Half the policy's NashConv, in the game's own payoffs. It is 0 at an equilibrium.

    Raises:
        InputError: The game is refused, or the policy gives no distribution over the legal actions
            at some information state.

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> round(hsvi.exploitability("kuhn_poker", pyspiel.UniformPolicy()), 4)
        0.4583
    """
    lower, upper = achieved_bounds(
        converted(game, policy, horizon, discount, restore_recall, max_histories), policy
    )
    return (upper - lower) / 2


def achieved_bounds(sequences: Sequences, policy: PolicyLike) -> tuple[float, float]:
    """The least and the most that player 0 gets when one player responds to the policy."""
    if isinstance(policy, pyspiel.TabularPolicy):
        policy = policy.policy_table()  # It is copied at each call.
    first, second = (
        exact.best_response(sequences.form, 1 - player, read_policy(sequences, policy, player))[0]
        for player in (0, 1)
    )
    return 0.0 - first, second


def converted(
    game: GameLike,
    policy: PolicyLike,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    max_histories: int | None = None,
) -> Sequences:
    problem = reopened(
        game,
        policy,
        horizon=horizon,
        discount=discount,
        restore_recall=restore_recall,
        max_histories=max_histories,
    )
    options = bool(problem.restore_recall), problem.factoring is None, problem.is_cost
    key = identity.cache_key(game, problem.game), *options
    with _lock:
        if (sequences := _kept.get(key)) is not None:
            _kept.move_to_end(key)
    if sequences is None or sequences.problem.walker.max_histories > problem.walker.max_histories:
        sequences = problem.sequences(Budget())
        if identity.never_changes(game, problem.game):
            with _lock:
                _kept[key] = sequences
                while len(_kept) > _MAX_KEPT:
                    _kept.popitem(last=False)
    return sequences
