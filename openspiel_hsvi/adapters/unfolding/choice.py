"""Which rules give a factored game's public graph."""

from openspiel_hsvi.adapters.factoring import builtin
from openspiel_hsvi.adapters.factoring.checks import SpotChecks
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.unfolding.battleship import BattleshipRules
from openspiel_hsvi.adapters.unfolding.goofspiel import GoofspielRules
from openspiel_hsvi.adapters.unfolding.hidden import HiddenRules
from openspiel_hsvi.adapters.unfolding.markov import MarkovRules
from openspiel_hsvi.adapters.unfolding.poker import PokerRules
from openspiel_hsvi.adapters.unfolding.rules import ComputedRules, PublicRules
from openspiel_hsvi.adapters.unfolding.sizes import estimate_for
from openspiel_hsvi.adapters.unfolding.spot_checks import spot_check
from openspiel_hsvi.sequence_form.form import FormRequest


def public_rules(game: FactoredGame, request: FormRequest) -> PublicRules:
    kind = _computed(game) or (MarkovRules if game.is_markov else HiddenRules)
    with game.guarded(), request.estimating(estimate_for(game, request.budget)) as request:
        if isinstance(game.factoring, builtin.BuiltIn):
            request.require(game.factoring.least_sequences)
        rules: PublicRules = kind(game, request)
        if isinstance(rules, ComputedRules):  # A world has made these checks already.
            SpotChecks(game, request.budget).play_out()
        spot_check(rules, request.budget)
    return rules


def _computed(game: FactoredGame) -> type[PublicRules] | None:
    """For the games whose world states are too many to step."""
    kind, parameters = type(game.factoring), game.game.get_parameters()
    if kind is builtin.BlindGoofspiel:
        size = parameters["num_cards"]
        return GoofspielRules if size > 1 and parameters["num_turns"] in (-1, size) else None
    return {builtin.Poker: PokerRules, builtin.Battleship: BattleshipRules}.get(kind)
