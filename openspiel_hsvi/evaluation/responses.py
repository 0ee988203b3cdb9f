"""Best responses to any policy, and its value, NashConv and exploitability."""

import contextlib
import inspect
import os
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

import numpy as np

from openspiel_hsvi.adapters.factoring.protocol import FactoringLike
from openspiel_hsvi.adapters.hooks import is_general
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.evaluation.conversions import converted, need_of, require_whole, spec_for
from openspiel_hsvi.evaluation.streaming import Watch, stream
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.files import saving
from openspiel_hsvi.policies.forms.matrices import GeneralSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.reading import (
    PolicyLike,
    read_plan,
    read_policy,
    solvers_strategy,
)
from openspiel_hsvi.problems.opening import problem_of
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.problems.sequence_game import SequenceFormGame, sequences_of
from openspiel_hsvi.runtime import defaults
from openspiel_hsvi.runtime.errors import InputError, require_choice
from openspiel_hsvi.runtime.reporting import flipped
from openspiel_hsvi.sequence_form import best_response as exact


@dataclass(frozen=True)
class Evaluation:
    """The exact measures of a policy, as `evaluate` returns them.

    In a model of costs, player 0's return is minus its cost.

    Attributes:
        value: Player 0's expected return when all players follow the policy.
        values: For each player, its own expected return then.
        best_response_values: For each player, its own expected return when it alone responds best.
        nash_conv: The sum of what the best responses gain. It is 0 at an equilibrium.
        remark: Which game was measured, where its name leaves that open, or else "".
    """

    value: float
    values: tuple[float, ...] = field(kw_only=True)
    best_response_values: tuple[float, ...]
    nash_conv: float
    remark: str = ""

    @property
    def exploitability(self) -> float:
        """The NashConv divided by the number of players, as in OpenSpiel."""
        return self.nash_conv / len(self.values)


@dataclass(frozen=True)
class BestResponse:
    """One player's best response to the others' strategies, as `best_response` returns it.

    Attributes:
        value: The responder's expected return. In a model of costs, player 0's is minus its cost.
        policy: The responder's best action at each of its information states, together with the
            others' strategies. Those are uniform at states where they were not asked.
    """

    value: float
    policy: CertifiedPolicy = field(repr=False)

    def save(self, path: str | os.PathLike, *, force: bool = False) -> None:
        """Writes the policy to a file, which `load_policy` reads, with the bounds that it achieves.

        Args:
            path: The file. An earlier policy file is replaced, and a name that ends in `.gz` is
                gzipped.
            force: Whether to replace a file of any kind, such as a checkpoint or a game.

        Raises:
            InputError: The file is of another kind, or cannot be written. Or the game is not a
                zero-sum one of two players, and so has no bounds.
        """
        problem = problem_of(self.policy)
        assert problem is not None
        if is_general(problem.game):
            raise InputError(
                f"a policy file holds bounds on the value, and {problem.name} has none, since it "
                "is no zero-sum game of two players. Write policy.to_pyspiel().policy_table() as "
                "JSON, which evaluate and load_policy(path, game) read."
            )
        spec = spec_for(self.policy, problem.game)
        game = converted(spec, self.policy, None, need_of(self.policy))
        _, first, second = _zero_sum_measures(game, self.policy)
        lower, upper = flipped(0.0 - (second + game.margin), first + game.margin, problem.is_cost)
        result = {"method": "best-response", "tremble": 0.0, "iterations": 0, "policy": self.policy}
        result |= {"lower_bound": lower, "upper_bound": upper, "epsilon": upper - lower}
        saving.save(result | {"objective": "cost" if problem.is_cost else "reward"}, path, force)


# The parts of their docstrings that the four measuring functions share.
_SHARED = {
    "notes": """
    An option that is None has the value that the policy was solved with, if it is from a solver of
    this package. Otherwise there is no horizon, the discount and the recall are the game's own,
    and the tree may have 20 million histories.

    The conversions of the last few games are kept, so later calls cost only the best responses.
    That excludes Python games and Gambit files, which may have changed. To convert one of those
    only once, pass its `SequenceFormGame`.
    """,
    "game_and_policy": """
        game: A `pyspiel.Game`, a game string, the path of a game file, a payoff matrix or a model.
            It must end, and may be simultaneous. If its tree can be walked, it may have any number
            of players and any sums. Or a `SequenceFormGame`, without the options.
        policy: An OpenSpiel policy, in Python or C++; a `TensorPolicy`; a `Mixture`; a dict from
            information-state strings to `{action: probability}` or to lists of such pairs; or a
            tuple of any of these, with one for each seat.
    """,
    "options": """
        horizon: The number of steps of a model or a model file.
        discount: A discount in place of a model's own.
        restore_recall: Whether to take the game in which the players forget nothing.
        max_histories: The most histories of a tree that is walked. A larger one is refused.
        factoring: What spares the walk of an OpenSpiel game's tree: a `Factoring`, the path of a
            Python file with one, "built-in", None, or "auto" for the policy's own or the built-in
            one where that is faster.
        memory_limit: The gigabytes by which the process may grow while the game is converted. A
            game that needs more is refused. None sets no limit.
        literal: Whether to take a poker endgame as OpenSpiel plays it, although its big blind is
            not half of its `potSize`.
    """,
    "refusals": """
        InputError: The game is refused, or the policy gives no distribution over the legal actions
            at some information state.
    """,
}
# The options that say which game is meant, in the order of `spec_for`, with their defaults.
_OPTIONS = {
    "horizon": None,
    "discount": None,
    "restore_recall": None,
    "literal": False,
    "max_histories": None,
    "factoring": "auto",
}
_VALUES_ALONE = ". A best response is a whole policy: evaluate gives its value in far less memory"
_Function = TypeVar("_Function", bound=Callable[..., object])


def _documented(function: _Function) -> _Function:
    """Fills the shared parts into a docstring, so that `help` shows it whole."""
    if function.__doc__:  # Python drops it under -OO.
        function.__doc__ = re.sub(
            r"( *){(\w+)}",
            lambda found: textwrap.indent(inspect.cleandoc(_SHARED[found[2]]), found[1]),
            function.__doc__,
        )
    return function


@_documented
def evaluate(
    game: GameLike | SequenceFormGame,
    policy: PolicyLike,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    max_histories: int | None = None,
    factoring: FactoringLike = "auto",
    memory_limit: float | None = defaults.MEMORY_LIMIT,
    literal: bool = False,
) -> Evaluation:
    """A policy's exact value, best responses and exploitability.

    With a factoring, and in a POSG or a FOG, the cost follows the information states and not the
    histories. A `TensorPolicy` is asked in batches, and a solver's policy is read in bulk. A large
    public tree is measured a subtree at a time, in little memory, unless the policy is a table.

    {notes}

    Args:
        {game_and_policy}
        {options}

    Returns:
        An `Evaluation`, with `values`, `best_response_values`, `nash_conv` and `exploitability`.

    Raises:
        {refusals}

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> report = hsvi.evaluate("kuhn_poker", pyspiel.UniformPolicy())
        >>> round(report.value, 4), round(report.exploitability, 4)
        (0.125, 0.4583)
    """
    options = horizon, discount, restore_recall, literal, max_histories, factoring
    return measure(_form_for(game, policy, options, memory_limit), policy)


@_documented
def best_response(
    game: GameLike | SequenceFormGame,
    policy: PolicyLike,
    player: int,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    max_histories: int | None = None,
    factoring: FactoringLike = "auto",
    memory_limit: float | None = defaults.MEMORY_LIMIT,
    literal: bool = False,
) -> BestResponse:
    """A player's exact best response to the other players' parts of a policy.

    The response is a whole policy, so a game that `evaluate` measures may be too large for it.

    {notes}

    Args:
        {game_and_policy}
        player: The player who responds, counted from 0.
        {options}

    Returns:
        A `BestResponse`, with the responder's expected return as `value`, and its `policy`.

    Raises:
        {refusals}

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> response = hsvi.best_response("kuhn_poker", pyspiel.UniformPolicy(), player=0)
        >>> round(response.value, 4)
        0.5
    """
    options = horizon, discount, restore_recall, literal, max_histories, factoring
    sequences = _form_for(game, policy, options, memory_limit)
    require_choice("player", player, range(sequences.num_players))
    if isinstance(sequences, GeneralSequences):
        return _general_response(sequences, policy, player)
    strategy = solvers_strategy(sequences, policy, 1 - player)
    with strategy.guarded() if strategy else contextlib.nullcontext():
        if strategy and (found := sequences.response_to(strategy, player)):
            return BestResponse(found[0] + player * sequences.utility_sum, found[1])
    if not isinstance(game, SequenceFormGame):
        require_whole(sequences, memory_limit, _VALUES_ALONE)
    opposing = read_policy(sequences, policy, 1 - player)
    value, choices = exact.best_response(sequences.form, player, opposing)
    own = np.zeros(sequences.form.treeplexes[player].num_sequences, np.uint8)
    own[choices] = 1
    response = sequences.policy((opposing, own) if player else (own, opposing))
    return BestResponse(value + player * sequences.utility_sum, response)


@_documented
def nash_conv(
    game: GameLike | SequenceFormGame,
    policy: PolicyLike,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    max_histories: int | None = None,
    factoring: FactoringLike = "auto",
    memory_limit: float | None = defaults.MEMORY_LIMIT,
    literal: bool = False,
) -> float:
    """The sum of what each player gains by a best response to a policy.

    {notes}

    Args:
        {game_and_policy}
        {options}

    Returns:
        The policy's NashConv, in the game's own payoffs. It is 0 at an equilibrium.

    Raises:
        {refusals}

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> round(hsvi.nash_conv("kuhn_poker", pyspiel.UniformPolicy()), 4)
        0.9167
    """
    options = horizon, discount, restore_recall, literal, max_histories, factoring
    return measure(_form_for(game, policy, options, memory_limit), policy).nash_conv


@_documented
def exploitability(
    game: GameLike | SequenceFormGame,
    policy: PolicyLike,
    *,
    horizon: int | None = None,
    discount: float | None = None,
    restore_recall: bool | None = None,
    max_histories: int | None = None,
    factoring: FactoringLike = "auto",
    memory_limit: float | None = defaults.MEMORY_LIMIT,
    literal: bool = False,
) -> float:
    """The mean of what each player gains by a best response to a policy, as in OpenSpiel.

    {notes}

    Args:
        {game_and_policy}
        {options}

    Returns:
        The policy's NashConv divided by the number of players. It is 0 at an equilibrium.

    Raises:
        {refusals}

    Example:
        >>> import pyspiel
        >>> import openspiel_hsvi as hsvi
        >>> round(hsvi.exploitability("kuhn_poker", pyspiel.UniformPolicy()), 4)
        0.4583
    """
    options = horizon, discount, restore_recall, literal, max_histories, factoring
    return measure(_form_for(game, policy, options, memory_limit), policy).exploitability


def _form_for(
    game: GameLike | SequenceFormGame,
    policy: PolicyLike,
    options: tuple[Any, ...],
    memory_limit: float | None,
) -> Sequences:
    if not isinstance(game, SequenceFormGame):
        return converted(spec_for(policy, game, *options), policy, memory_limit, need_of(policy))
    for (name, default), value in zip(_OPTIONS.items(), options, strict=True):
        if value != default:
            raise InputError(
                f"a SequenceFormGame is already converted, so it takes no {name} here. "
                "Pass that to SequenceFormGame."
            )
    return sequences_of(game)


def measure(
    game: Sequences, policy: PolicyLike, watch: Watch | None = None, is_whole: bool = False
) -> Evaluation:
    """Measures a policy. If it `is_whole`, the game is one part, so `watch` sees whole plans."""
    if isinstance(game, GeneralSequences):
        return _general_measures(game, policy, watch)
    value, first, second = _zero_sum_measures(game, policy, watch, is_whole)
    responses = first, second + game.utility_sum
    remark = cast(GameProblem, game.problem).evaluation_remark
    values = value + 0.0, game.utility_sum - value + 0.0
    return Evaluation(values[0], responses, first + second, remark, values=values)


def _general_measures(
    game: GeneralSequences, policy: PolicyLike, watch: Watch | None
) -> Evaluation:
    plans, values, responses = {}, [], []
    for player in range(game.num_players):
        plans[player] = read_plan(game, policy, player)
        if watch is not None:
            watch(player, plans[player])
    for player, treeplex in enumerate(game.form.treeplexes):
        payoffs = game.form.payoffs_against(player, plans)
        values.append(float((plans[player] * payoffs).sum()) + 0.0)
        responses.append(float(treeplex.maximise(payoffs)[0]))
    gain = sum(best - value for best, value in zip(responses, values, strict=True))
    return Evaluation(values[0], tuple(responses), gain, values=tuple(values))


def _general_response(game: GeneralSequences, policy: PolicyLike, player: int) -> BestResponse:
    treeplexes, players = game.form.treeplexes, range(game.num_players)
    weights = {other: read_policy(game, policy, other) for other in players if other != player}
    plans = {other: treeplexes[other].plan(np.ones(1), own) for other, own in weights.items()}
    value, choices = exact.respond(treeplexes[player], game.form.payoffs_against(player, plans))
    weights[player] = np.zeros(treeplexes[player].num_sequences)
    weights[player][choices] = 1
    return BestResponse(value, game.policy([weights[seat] for seat in players]))


def _zero_sum_measures(
    game: Sequences, policy: PolicyLike, watch: Watch | None = None, is_whole: bool = False
) -> tuple[float, float, float]:
    if not is_whole and (found := by_shortcut(game, policy)) is not None:
        return found
    first = game if is_whole or need_of(policy).is_whole else game.first_part()
    value, responses = stream(game, first, policy, watch)
    return value, float(responses[0][0]), float(responses[1][0])


def by_shortcut(game: Sequences, policy: PolicyLike) -> tuple[float, float, float] | None:
    """What `Sequences.measured` gives, if it takes the policy."""
    first, second = (solvers_strategy(game, policy, player) for player in (0, 1))
    if first is None or second is None:
        return None
    with first.guarded(), second.guarded():
        return game.measured([first, second])


def achieved_bounds(game: Sequences, report: Evaluation) -> tuple[float, float]:
    """The least and the most that player 0 gets when one player responds to the policy."""
    first, second = report.best_response_values
    return game.utility_sum - second + 0.0, first
