"""`auto` as a method: the race of the chosen ones."""

from functools import partial

from openspiel_hsvi.algorithms.auto.choice import Choice, choose
from openspiel_hsvi.algorithms.auto.race import Race
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.policies.certified import CertifiedPolicy, origin_of, strategies_of
from openspiel_hsvi.policies.model import ModelStrategy
from openspiel_hsvi.policies.users.reading import read_policy
from openspiel_hsvi.problems.problem import Problem
from openspiel_hsvi.runtime.budget import Budget


def start(problem: Problem, options: Options, budget: Budget) -> Race:
    choice = choose(problem, options, budget)
    return Race(choice.entrants, partial(_joined, choice), options.epsilon, budget)


def _joined(choice: Choice, *policies: CertifiedPolicy) -> CertifiedPolicy:
    """Each player's strategy from a policy of its own, in a form that can be saved."""
    strategies = [strategies_of(own)[player] for player, own in enumerate(policies)]
    is_model = all(isinstance(strategy, ModelStrategy) for strategy in strategies)
    if is_model and (problem := origin_of(policies[0])) is not None:
        return CertifiedPolicy(problem, strategies)
    assert choice.form is not None  # Any two entrants include a CFR method.
    game = choice.form()
    return game.policy([read_policy(game, own, player) for player, own in enumerate(policies)])
