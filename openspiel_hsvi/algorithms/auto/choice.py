"""From the facts about a game to the methods that are to run, the likeliest to win first.

HSVI pays for each distinct subgame, CFR for each information state, and the LP for each history.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from openspiel_hsvi.adapters.factoring.protocol import hides_nothing
from openspiel_hsvi.adapters.hooks import built_in
from openspiel_hsvi.adapters.identity import unwrapped
from openspiel_hsvi.adapters.unfolding.building import public_rules
from openspiel_hsvi.algorithms.auto import entrants, facts
from openspiel_hsvi.algorithms.auto.facts import FormSize
from openspiel_hsvi.algorithms.auto.schedule import Entrant
from openspiel_hsvi.algorithms.iterative import SelfSweeping
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.policies.forms.public import PublicSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.problems.choice import Purpose, choose_sequences, with_factoring
from openspiel_hsvi.problems.kinds import FactoredProblem, ModelProblem, TreeProblem
from openspiel_hsvi.problems.phantom import PhantomProblem
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.runtime.budget import Budget, OutOfMemory, OutOfTime
from openspiel_hsvi.runtime.errors import TooLarge, rough
from openspiel_hsvi.sequence_form.form import GRAPH, REGRETS, FormRequest

# The LP comes first up to the first number of histories, and is not tried beyond the second.
_FEW_HISTORIES, _MOST_LP_HISTORIES = 50_000, 10_000_000
# CFR takes too long over an epsilon that is this share of the payoffs' range.
_TINY_EPSILON = 1e-8
# In a phantom game the predictive rule starts more slowly, and is ahead below this share.
_SMALL_EPSILON = 1e-5
# HSVI leads where a distinct subgame stands for the first number, and is tried from the second on.
_MUCH_MERGING, _SOME_MERGING = 20.0, 3.0
# HSVI takes milliseconds to build a stage, so it does not lead with more distinct subgames.
_MOST_SUBGAMES = 50_000
# CFR has to make about so many iterations to pass HSVI's first bounds on a model.
_ITERATIONS_TO_LEAD = 300


@dataclass(frozen=True)
class Choice:
    """The methods that `auto` is to run, the likeliest to win first."""

    entrants: Sequence[Entrant]
    reason: str  # for the first
    form: Callable[[], Sequences] | None = None  # that the CFR methods share
    shared_bytes: float = 0.0
    is_guess: bool = False  # whether the time was up before the facts were in

    @property
    def num_bytes(self) -> float:
        """The memory that the first entrant needs at its start."""
        return self.shared_bytes + self.entrants[0].num_bytes


def choose(problem: Problem, options: Options, budget: Budget) -> Choice:
    """The methods to run on a problem opened for CFR. Raises `TooLarge` if none takes it."""
    return _CHOOSERS[problem.kind](problem, options, budget)


def _for_convex(problem: Problem, options: Options, budget: Budget) -> Choice:
    return Choice([entrants.alone("lp", problem, options, budget)], "only lp takes a convex game")


def _for_markov(problem: Problem, options: Options, budget: Budget) -> Choice:
    reason = "nothing is hidden but simultaneous moves, so each state is solved once"
    return Choice([entrants.alone("hsvi", problem, options, budget)], reason)


def _for_tree(problem: TreeProblem, options: Options, budget: Budget) -> Choice:
    walker = problem.walker
    found = built_in(unwrapped(problem.game)) if options.spec.factoring == "auto" else None
    if found is not None and hides_nothing(found):
        return _for_markov(with_factoring(problem, "built-in"), options, budget)
    estimate = facts.histories(walker, walker.max_histories, budget)
    histories = estimate or walker.max_histories
    if histories >= walker.max_histories:
        with contextlib.suppress(OutOfTime):
            walker.require_walkable(walker.max_histories, budget)
    form, size = cache(partial(problem.sequences, budget)), entrants.tree_size(histories)
    first, second = entrants.cfr(problem, form, size, options, budget)
    # How far its subgames merge shows only in HSVI's own stages.
    order = [first, entrants.hsvi_on_tree(problem, histories, options, budget, form), second]
    tree = f"the tree of about {rough(histories)} histories" if estimate else "the tree"
    reason = f"{tree} has to be walked, and CFR's iterations then cost little"
    choice = Choice(order, reason, form, size.own_bytes, is_guess=estimate is None)
    if histories > _MOST_LP_HISTORIES:
        return choice
    lp = entrants.lp(problem, histories, options, budget, form)
    return _with_lp(choice, lp, histories, problem, options)


def _for_phantom(problem: PhantomProblem, options: Options, budget: Budget) -> Choice:
    request = FormRequest(problem.name, REGRETS, budget)
    reason, size, num_bytes = "nothing is public, which leaves only CFR", FormSize(0, 0, 0), 0.0
    sizes = None
    with contextlib.suppress(OutOfTime):  # The run then ends, and `inspect` has a guess.
        (sizes := problem.sizes(budget)).require(request)
        whole, (sequences, states) = sum(sizes.sequences), sizes.iterated
        # The best responses are taken in the whole game, and so are the strategies that they keep.
        size = FormSize(sequences + whole / 3, states, 10.0 * whole)
        num_bytes = sizes.bytes_for(REGRETS) - REGRETS.bytes_for(size.sequences, size.states)
    form = cache(
        lambda: sizes.build(problem, request) if sizes else problem.operator_sequences(request)
    )
    first = "pdcfr+" if options.epsilon < _SMALL_EPSILON * _spread(problem) else "dcfr+"
    order = sorted(
        entrants.cfr(problem, form, size, options, budget),
        key=lambda entrant: entrant.name != first,
    )
    return Choice(order, reason, form, num_bytes, is_guess=sizes is None)


def _for_factored(problem: FactoredProblem, options: Options, budget: Budget) -> Choice:
    request, factoring = FormRequest(problem.name, REGRETS, budget), problem.rules.factoring
    rules = cache(partial(public_rules, problem.rules, request))
    form = cache(lambda: PublicSequences(problem, rules()))
    hsvi = entrants.alone("hsvi", problem, options, budget)
    with contextlib.suppress(OutOfTime):  # The run then ends, and `inspect` has a guess.
        try:
            if choice := _for_own_operator(problem, request, options):
                return _with_lp_if_walkable(choice, problem, options, budget)
        except (TooLarge, OutOfMemory) as refusal:
            return _beyond_cfr(problem, refusal, options, budget)
    # A factoring that knows how far it merges spares HSVI the wait for a public graph.
    merging, least = getattr(factoring, "merging", 0.0), getattr(factoring, "least_sequences", 0.0)
    size, is_known = FormSize(least, least / 2, 8 * least), merging >= _MUCH_MERGING
    try:
        if is_known:
            request.require(least)
        else:
            merging, size = facts.merging(rules()), facts.public_size(rules())
    except (TooLarge, OutOfMemory) as refusal:
        return _beyond_cfr(problem, refusal, options, budget)
    except OutOfTime:
        reason = "its subgames take long to list, and so they seem not to repeat"
        order = [*entrants.cfr(problem, form, size, options, budget), hsvi]
        shared = max(request.asked[0] - order[0].num_bytes, 0)  # The request counts the regrets.
        return Choice(order, reason, form, shared, is_guess=True)

    cfr = entrants.cfr(problem, form, size, options, budget)
    if merging >= _MUCH_MERGING and (is_known or len(rules().graph.nodes) <= _MOST_SUBGAMES):
        reason = f"its subgames repeat: each distinct one stands for about {rough(merging)}"
        choice = Choice([hsvi, *cfr], reason, form)
    elif merging >= _MUCH_MERGING:
        reason = f"its {rough(len(rules().graph.nodes))} distinct subgames are too many for HSVI"
        choice = Choice(cfr, reason, form, size.own_bytes)
    else:
        reason = (
            f"its subgames hardly repeat, and CFR pays only for {rough(size.sequences)} sequences"
        )
        choice = Choice(cfr + [hsvi] * (merging >= _SOME_MERGING), reason, form, size.own_bytes)
    return _with_lp_if_walkable(choice, problem, options, budget)


def _for_own_operator(
    problem: FactoredProblem, request: FormRequest, options: Options
) -> Choice | None:
    """CFR alone, if the game has a form that updates within its own passes."""
    if not isinstance(game := problem.built_in_sequences(request), SelfSweeping):
        return None
    (entries, num_bytes), budget = game.swept_size(request.budget), request.budget
    sequences = game.size(0)[1] + game.size(1)[1]
    replace(request, need=GRAPH).require(sequences, 0, num_bytes, is_exact=True)
    cfr = entrants.cfr(problem, lambda: game, FormSize(0, 0, entries), options, budget)
    reason = f"its subgames hardly repeat, and CFR pays only for {rough(sequences)} sequences"
    return Choice([own._replace(num_bytes=num_bytes) for own in cfr], reason, lambda: game)


def _with_lp_if_walkable(
    choice: Choice, problem: FactoredProblem, options: Options, budget: Budget
) -> Choice:
    limit = min(_MOST_LP_HISTORIES, problem.walker.max_histories)
    if (histories := facts.histories(problem.walker, limit, budget) or limit) >= limit:
        return choice
    lp = entrants.lp(problem.unfactored(), histories, options, budget)
    return _with_lp(choice, lp, histories, problem, options)


def _beyond_cfr(
    problem: FactoredProblem, refusal: Exception, options: Options, budget: Budget
) -> Choice:
    """HSVI alone, for a game whose sequence form CFR has refused."""
    searched: GameProblem = problem
    if options.spec.factoring == "auto":  # HSVI refuses some games that have a factoring.
        try:
            searched = with_factoring(problem.unfactored(), "auto")
        except TooLarge:
            raise refusal from None
    reason = (
        "its sequences do not fit the memory. HSVI steps only what it searches, and its bounds "
        "may stay wide"
    )
    return Choice([entrants.alone("hsvi", searched, options, budget)], reason)


def _for_model(problem: ModelProblem, options: Options, budget: Budget) -> Choice:
    game, hsvi = problem.dynamics, entrants.alone("hsvi", problem, options, budget)
    tables = entrants.BYTES_PER_OUTCOME * len(game.probabilities)
    if game.length is None:
        return Choice([hsvi], "it has no end, and only HSVI needs none", shared_bytes=tables)
    try:
        size = facts.model_size(game, problem.name, budget)
    except TooLarge:
        size = None
    if size is None:
        return Choice([hsvi], "its histories are too many for CFR", shared_bytes=tables)

    request = FormRequest(problem.name, REGRETS, budget)
    form = cache(partial(choose_sequences, problem, Purpose.ITERATE, request))
    cfr = entrants.cfr(problem, form, size, options, budget)
    if problem.kind == "one-sided":
        order, reason = [hsvi, *cfr], "a player sees the state, so HSVI searches mere beliefs"
    elif (classes := facts.most_classes(game, budget)) is None:
        order, reason = [hsvi, *cfr], "its first steps are too wide to see whether histories merge"
    elif classes <= facts.FEW_CLASSES:
        order, reason = [hsvi, *cfr], f"its histories merge into at most {classes} classes a step"
    elif _ITERATIONS_TO_LEAD * entrants.iteration_seconds(size) > (options.time_limit or math.inf):
        order, reason = [hsvi, *cfr], "the time limit allows too few iterations of CFR"
    else:
        order = [cfr[0], hsvi, cfr[1]]
        reason = (
            f"its histories hardly merge, and CFR pays only for {rough(size.sequences)} sequences"
        )
    choice = Choice(order, reason, form, tables)
    if size.entries > min(_MOST_LP_HISTORIES, problem.walker.max_histories):
        return choice
    return replace(choice, entrants=[*order, entrants.lp(problem, size.entries, options, budget)])


def _with_lp(
    choice: Choice, lp: Entrant, histories: float, problem: GameProblem, options: Options
) -> Choice:
    """The choice with the LP added: first if the tree is small or epsilon tiny, or else last."""
    if histories <= _FEW_HISTORIES:
        reason = f"the tree has only about {rough(histories)} histories, and its LP is exact"
    elif options.epsilon < _TINY_EPSILON * _spread(problem) and choice.entrants[0].name != "hsvi":
        reason = f"epsilon is tiny, and the LP of about {rough(histories)} histories is exact"
    else:
        return replace(choice, entrants=[*choice.entrants, lp])
    return replace(choice, entrants=[lp, *choice.entrants], reason=reason)


def _spread(problem: GameProblem) -> float:
    return problem.game.max_utility() - problem.game.min_utility()


_CHOOSERS: dict[str, Callable[[Any, Options, Budget], Choice]] = {
    "tree": _for_tree,
    "factored": _for_factored,
    "markov": _for_markov,
    "phantom": _for_phantom,
    "model": _for_model,
    "one-sided": _for_model,
    "convex": _for_convex,
}
