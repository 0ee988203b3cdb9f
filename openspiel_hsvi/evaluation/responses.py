"""Best responses to any OpenSpiel policy, and its NashConv and exploitability."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyspiel

from openspiel_hsvi.adapters import identity
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy
from openspiel_hsvi.adapters.policies.reading import read_policy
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
    value: float  # the responder's expected return
    # The responder's best action at each of its states, and the opponent's part as it was given.
    policy: CertifiedPolicy = field(repr=False)


def best_response(game: GameLike, policy: Any, player: int, **options: Any) -> BestResponse:
    """The player's best response to its opponent's part of `policy`. See `nash_conv`."""
    require_choice("player", player, (0, 1))
    sequences = converted(game, policy, **options)
    opposing = read_policy(sequences, policy, 1 - player)
    value, choices = exact.best_response(sequences.form, player, opposing)
    own = np.zeros(sequences.form.treeplexes[player].num_sequences)
    own[choices] = 1
    weights = (opposing, own) if player else (own, opposing)
    return BestResponse(value + player * sequences.utility_sum, sequences.policy(weights))


def nash_conv(game: GameLike, policy: Any, **options: Any) -> float:
    """The sum of what each player gains by a best response to the policy.

    The conversions of the last few games are kept, so later calls cost only the best responses.
    That excludes Python games and Gambit files, which may have changed.

    Args:
        game: Whatever `solve` takes, if it ends. It may be simultaneous.
        policy: An OpenSpiel policy, in Python or C++, or a dict from information-state strings to
            `{action: probability}` or to lists of such pairs.
        **options: `horizon`, `discount`, `restore_recall` and `max_histories`, as in `solve`. For a
            solver's policy they default to those that it was solved with.
    """
    lower, upper = achieved_bounds(converted(game, policy, **options), policy)
    return upper - lower


def exploitability(game: GameLike, policy: Any, **options: Any) -> float:
    """Half of `nash_conv`, as in OpenSpiel."""
    return nash_conv(game, policy, **options) / 2


def achieved_bounds(sequences: Sequences, policy: Any) -> tuple[float, float]:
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
    policy: Any,
    *,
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
