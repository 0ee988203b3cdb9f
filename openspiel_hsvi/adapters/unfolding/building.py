"""Building a factored game's public graph by the rules that suit it, and spot-checking it."""

import itertools
import math
import random
from functools import cache, partial

import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import BuiltIn, is_stock
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.game import FactoredGame, Joint, spelled
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.unfolding.hidden import HiddenRules
from openspiel_hsvi.adapters.unfolding.rules import ComputedRules, PublicRules
from openspiel_hsvi.adapters.unfolding.stepped import MarkovRules
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.public_tree.form import payoff_at
from openspiel_hsvi.sequence_form.public_tree.graph import TARGET, menu_of

_MOVES = 500
_ROUNDING = 1e-9
# A tree that goes by parts may be huge, and its graph slow to build. If it has at least so many
# sequences, it is sized first, by an estimate that may be too high by this factor.
_WORTH_SIZING, _SIZE_ERROR = 1e8, 2


def public_rules(game: FactoredGame, request: FormRequest) -> PublicRules:
    """The game's checked public graph, by its computed rules or else by stepping its states."""
    factoring, computed, estimate = game.factoring, None, None
    if is_stock(factoring):
        computed = factoring.computed_rules(game.game)
        if type(factoring).size is not BuiltIn.size:  # Otherwise the rules sample their own size.
            estimate = cache(partial(factoring.size, game.game, request.budget))
    kind = computed or (MarkovRules if game.is_markov else HiddenRules)
    with game.guarded(), request.with_parts().estimating(estimate) as request:
        if isinstance(factoring, BuiltIn):
            request.require(factoring.least_sequences)
            is_doubtful = request.is_cut and factoring.least_sequences > _WORTH_SIZING
            if is_doubtful and estimate and (size := estimate()):
                request.require(size.sequences / _SIZE_ERROR)
        rules: PublicRules = kind(game, request)
        if isinstance(rules, ComputedRules):  # A world has made these checks already.
            SpotChecks(game, request.budget).play_out()
        spot_check(rules, request.budget)
    return rules


def spot_check(rules: PublicRules, budget: Budget) -> None:
    """Follows random games through the graph, to compare actions, observations and payoffs."""
    game, graph, node, hands = rules.game, rules.graph, 0, [0, 0]
    played = game.random_moves(random.Random(0), budget)
    for state, joint, chance, after in itertools.islice(played, _MOVES):
        firsts, menus = zip(*(menu_of(graph, node, p, hands[p]) for p in (0, 1)), strict=True)
        menus = tuple(tuple(menu) or (IDLE,) for menu in menus)
        if node and menus != game.menus(state):
            raise _differs(game, state, "legal actions")
        moves = [firsts[p] + menus[p].index(joint[p]) for p in (0, 1)]
        # The outcomes of several chance moves are too many to sum.
        if isinstance(rules, ComputedRules) and node and len(chance) <= 1:
            expected = _payoff(game, state, joint) if after.is_terminal() else 0.0
            paid = payoff_at(graph, node, moves)
            if not math.isclose(paid, expected, abs_tol=_ROUNDING * game.scale):
                raise _differs(game, after, "payoffs")
        if after.is_terminal():
            node, hands = 0, [0, 0]
            continue
        seen = game.seen(state, joint, chance, after)
        first, second = (rules.follow(node, p, moves[p], seen[p]) for p in (0, 1))
        if first is None or second is None or first[0] != second[0]:
            raise _differs(game, after, "observations")
        node, hands = int(graph.edges[first[0], TARGET]), [first[1], second[1]]


def _payoff(game: FactoredGame, state: pyspiel.State, joint: Joint) -> float:
    return sum(outcome.probability * outcome.gained for outcome in game.outcomes(state, joint))


def _differs(game: FactoredGame, state: pyspiel.State, what: str) -> InputError:
    return InputError(
        f"{game.name}: the {what} of the history {spelled(state)} are not those that the factoring "
        f"{type(game.factoring).__name__} leads to. Add what differs to its key, with the names of "
        "chance's outcomes, or pass --factoring none."
    )
