"""`auto` as a method: the race of the chosen ones."""

from functools import partial

from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy, origin_of
from openspiel_hsvi.adapters.policies.model import ModelPolicy, strategy_of
from openspiel_hsvi.adapters.policies.reading import read_policy
from openspiel_hsvi.algorithms.auto.choice import Choice, choose
from openspiel_hsvi.algorithms.auto.race import Race
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.problems.problem import Problem
from openspiel_hsvi.runtime.budget import Budget


def start(problem: Problem, options: Options, budget: Budget) -> Race:
    choice = choose(problem, options, budget)
    return Race(choice.entrants, partial(_joined, choice), options.epsilon, budget)


def _joined(choice: Choice, *policies: CertifiedPolicy) -> CertifiedPolicy:
    """Each player's strategy from a policy of its own, in a form that can be saved."""
    models = [own for own in policies if isinstance(own, ModelPolicy)]
    if len(models) == 2 and (problem := origin_of(models[0])) is not None:
        return ModelPolicy(problem, [strategy_of(own, p) for p, own in enumerate(models)])
    assert choice.form is not None  # Any two entrants include a CFR method.
    game = choice.form()
    return game.policy([read_policy(game, own, player) for player, own in enumerate(policies)])
