"""Which rules give a factored game's public graph."""

from functools import partial

from openspiel_hsvi.adapters.factoring.builtin import BuiltIn, is_stock
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.unfolding.hidden import HiddenRules
from openspiel_hsvi.adapters.unfolding.markov import MarkovRules
from openspiel_hsvi.adapters.unfolding.rules import ComputedRules, PublicRules
from openspiel_hsvi.adapters.unfolding.spot_checks import spot_check
from openspiel_hsvi.sequence_form.form import FormRequest


def public_rules(game: FactoredGame, request: FormRequest) -> PublicRules:
    factoring, computed, estimate = game.factoring, None, None
    if is_stock(factoring):
        computed = factoring.computed_rules(game.game)
        if type(factoring).size is not BuiltIn.size:  # Otherwise the rules sample their own size.
            estimate = partial(factoring.size, game.game, request.budget)
    kind = computed or (MarkovRules if game.is_markov else HiddenRules)
    with game.guarded(), request.estimating(estimate) as request:
        if isinstance(factoring, BuiltIn):
            request.require(factoring.least_sequences)
        rules: PublicRules = kind(game, request)
        if isinstance(rules, ComputedRules):  # A world has made these checks already.
            SpotChecks(game, request.budget).play_out()
        spot_check(rules, request.budget)
    return rules
