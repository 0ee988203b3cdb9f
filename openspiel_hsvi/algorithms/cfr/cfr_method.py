"""CFR as a method that stops at a gap."""

from openspiel_hsvi.algorithms.cfr.regrets import VARIANTS, Regrets
from openspiel_hsvi.algorithms.iterative import Iterative, SelfSweeping, iterated_form
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import REGRETS


def form_of(problem: GameProblem, options: Options, budget: Budget) -> Sequences:
    return iterated_form(problem, REGRETS._replace(may_fold=_may_fold(options)), budget)


def start(game: Sequences, options: Options, budget: Budget) -> Iterative:
    budget.check()
    method = options.chosen
    exponents = {name: float(value) for name, value in method.parameters.items() if name != "fold"}
    variant = VARIANTS[method.key]._replace(**exponents)  # type: ignore[arg-type]
    if isinstance(game, SelfSweeping):
        made = game.regrets(variant, _may_fold(options), options.epsilon, budget)
        return Iterative(*made, options, budget)
    folding = 1 if game.folded is None else game.form.work / max(game.folded.work, 1)
    return Iterative(game, Regrets(game.form, variant, game.folded), options, budget, folding)


def _may_fold(options: Options) -> bool:
    return options.chosen.parameters.get("fold", options.fold)
