"""A game with a method and its options, from checking those to the result."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from openspiel_hsvi import defaults, one_time
from openspiel_hsvi.adapters.factoring.choice import FactoringLike
from openspiel_hsvi.adapters.loading.load import GameLike
from openspiel_hsvi.adapters.policies.sequences import sequences_of
from openspiel_hsvi.adapters.walking.walker import Conversion
from openspiel_hsvi.algorithms import anytime
from openspiel_hsvi.algorithms.cfr.method import Cfr
from openspiel_hsvi.algorithms.cfr.regrets import RULES, Regrets
from openspiel_hsvi.algorithms.clipping import started
from openspiel_hsvi.algorithms.convex.method import convex_lp
from openspiel_hsvi.algorithms.hsvi.solver import hsvi_method, require_options
from openspiel_hsvi.algorithms.openspiel import openspiel_method
from openspiel_hsvi.algorithms.result import Result
from openspiel_hsvi.algorithms.saving.checkpoints import Checkpoint
from openspiel_hsvi.algorithms.sequence_lp import SequenceLp, require_tremble
from openspiel_hsvi.algorithms.strategy_generation import checked_schedule, generating_method
from openspiel_hsvi.algorithms.unstarted import Unstarted
from openspiel_hsvi.budget import Budget, OutOfBudget
from openspiel_hsvi.errors import InputError, require_choice
from openspiel_hsvi.formats.text import as_path
from openspiel_hsvi.models.convex import ConvexGame

# It is called after each iteration.
Watch = Callable[[anytime.Run], object]


@dataclass(frozen=True, kw_only=True)
class Job:
    """The fields are the arguments of `solve`."""

    game: GameLike | ConvexGame
    method: str
    epsilon: float = defaults.EPSILON
    time_limit: float | None = None
    horizon: int | None = None
    discount: float | None = None
    restore_recall: bool = False
    moves_per_stage: int = defaults.MAX_MOVES_PER_STAGE
    max_histories: int = defaults.MAX_HISTORIES
    lp_solver: str = "auto"
    portions: Sequence[float] | None = None
    subsets: int | None = None
    seed: int | None = None
    tremble: float | None = None
    factoring: FactoringLike = "auto"
    checkpoint: str | os.PathLike | None = None

    def __post_init__(self) -> None:
        method = self.method
        require_choice("method", method, defaults.METHODS)
        anytime.require_epsilon(self.epsilon)
        anytime.require_time_limit(self.time_limit)
        require_options(self.moves_per_stage, self.lp_solver)
        checked_schedule(method, self.portions, self.subsets, self.seed)
        if method in defaults.GENERATING_METHODS and self.lp_solver != "auto":
            raise InputError(f"{method} has LPs of its own. Leave lp_solver out, or use hsvi.")
        require_tremble(self.tremble, method)
        if method != "hsvi" and self.factoring not in ("auto", "none", None):
            raise InputError(f"{method} takes no factoring. Leave it out, or use hsvi.")
        if method != "hsvi" and self.checkpoint is not None:
            raise InputError(f"{method} takes no checkpoint. Leave it out, or use hsvi.")

    def run(self, budget: Budget, watch: Watch) -> Result:
        with budget.running(self.time_limit):
            if not isinstance(self.game, ConvexGame):
                return replace(self._run(budget, watch), tremble=float(self.tremble or 0))
            self._require_convex_options()
            method = convex_lp(self.game, self.lp_solver, self.max_histories, budget)
            run = anytime.Run(method, self.epsilon, budget, self.game.values == "cost")
            return run.finish(lambda _: watch(run))

    def _run(self, budget: Budget, watch: Watch) -> Result:
        """If the method is stopped before it has started, the bounds hold for any policy."""
        file = None if self.checkpoint is None else Checkpoint(as_path(self.checkpoint))
        options = self.restore_recall, self.max_histories, self.horizon, self.discount
        convert = partial(Conversion, self.game, *options)
        try:
            conversion = convert() if file and file.is_saved else convert(budget)
        except OutOfBudget as stop:
            if stop.unbuilt is None:
                limit = stop.reason.replace("_", " ")
                raise InputError(
                    f"the {limit} came before the game was loaded. Raise it."
                ) from None
            unstarted = Unstarted.of_unbuilt(self.method, stop.unbuilt, convert)
            return anytime.Run(unstarted, self.epsilon, budget, stop.unbuilt.is_cost).result(
                stop.reason
            )
        try:
            method: Any = self._start(conversion, budget)
            method = file.resume(conversion, self.factoring, method, budget) if file else method
        except (OutOfBudget, KeyboardInterrupt) as stop:
            method = file.result_alone(conversion, self.factoring) if file else None
            method = method or Unstarted.of_game(self.method, conversion)
            run = anytime.Run(method, self.epsilon, budget, conversion.is_cost)
            return run.result(stop.reason if isinstance(stop, OutOfBudget) else "interrupted")

        def after_iteration(_: object) -> None:
            try:
                if file:
                    file.write_if_due(run, budget)
            finally:
                watch(run)

        run = anytime.Run(method, self.epsilon, budget, conversion.is_cost)
        result = run.finish(after_iteration)
        if file:
            file.write(run)
        return result

    def _start(self, conversion: Conversion, budget: Budget) -> Any:
        method, epsilon, lp_solver = self.method, self.epsilon, self.lp_solver
        if method == "hsvi":
            options = self.moves_per_stage, lp_solver, self.factoring
            return hsvi_method(conversion, epsilon, budget, *options)
        if method in defaults.GENERATING_METHODS:
            schedule = checked_schedule(method, self.portions, self.subsets, self.seed)
            return generating_method(method, conversion, epsilon, budget, schedule)
        if method == "omg-hsvi":
            # It needs SciPy's graph routines, which no other method does.
            omg = one_time.load("openspiel_hsvi.algorithms.omg.method")
            return omg.OmgHsvi(conversion, epsilon, budget, lp_solver)
        if method == "lp":
            sequences = sequences_of(conversion, budget)
            lp = partial(
                SequenceLp, tremble=self.tremble or 0.0, lp_solver=lp_solver, budget=budget
            )
            # A trembling player cannot avoid a penalty.
            return lp(sequences) if self.tremble else started(sequences, lp, budget)
        if method in defaults.REGRET_METHODS:
            return started(
                sequences_of(conversion, budget),
                lambda game: Cfr(method, game, Regrets(game.form, RULES[method]), budget),
                budget,
            )
        with budget.measuring():  # OpenSpiel's solvers do not need our walk, but their bounds do.
            conversion.walk(budget)
        return openspiel_method(method, conversion, budget)

    def _require_convex_options(self) -> None:
        if self.method != "lp":
            raise InputError(f'the method {self.method} takes no convex game. Pass method="lp".')
        given = vars(self) | {"restore_recall": self.restore_recall or None}
        for name in ("horizon", "discount", "restore_recall", "tremble"):
            if given[name] is not None:
                raise InputError(f"a convex game takes no {name}. Leave it out.")
