"""The sequence-form linear program (Koller, Megiddo and von Stengel, 1996), with trembles."""

import numpy as np

from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.algorithms.sequence_method import SequenceMethod
from openspiel_hsvi.lp.bilinear import PlanSet, saddle_points
from openspiel_hsvi.models.tables import matrix_of
from openspiel_hsvi.policies.forms.matrices import MatrixSequences
from openspiel_hsvi.runtime.arrays import Floats, Sparse, added, sum_by
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.treeplex import Treeplex


class SequenceLp(SequenceMethod):
    """The method `lp`. One iteration solves for both players. A second tries another back end."""

    name = "lp"

    def __init__(self, game: MatrixSequences, options: Options, budget: Budget) -> None:
        super().__init__(game, tremble := options.tremble or 0.0)
        first, second = self._treeplexes = game.form.treeplexes
        payoffs = matrix_of(game.form.payoffs, (first.num_sequences, second.num_sequences))
        plans = _plans(first, tremble), _plans(second, tremble)
        self._solutions = saddle_points(payoffs, *plans, options.lp_solver, budget)
        self.iterations, self.is_stalled = 0, False

    def iterate(self) -> None:
        if (plans := next(self._solutions, None)) is not None:
            pairs = zip(self._treeplexes, plans, strict=True)
            self._offer([_behaviour(treeplex, plan, self._tremble) for treeplex, plan in pairs])
            self.iterations += 1
        self.is_stalled = plans is None or self._is_exact


def _plans(treeplex: Treeplex, tremble: float) -> PlanSet:
    """The realisation plans in which each of n actions gets at least `tremble / n` of its reach."""
    size, num_equalities = treeplex.num_sequences, 1 + treeplex.num_states
    rows = [treeplex.constraints()]
    later = np.arange(1, size if tremble else 1)
    states = treeplex.owners()[later] - 1
    places, floors = num_equalities + later - 1, tremble / treeplex.num_actions[states]
    rows += [Sparse(places, later, np.ones(len(later)))]
    rows += [Sparse(places, treeplex.parents[states], -floors)]
    each = np.arange(num_equalities + len(later))
    matrix = matrix_of(added(rows), (len(each), size))
    return PlanSet(matrix, 1.0 * (each == 0), each < num_equalities, np.zeros(size, bool))


def _behaviour(treeplex: Treeplex, plan: Floats, tremble: float) -> Floats:
    """Probabilities that keep to the trembles, however inexact the plan."""
    owners = treeplex.owners()
    counts = np.bincount(owners)[owners]
    intended = np.maximum(plan - tremble / counts * sum_by(owners, plan, 0)[owners], 0)
    intended[sum_by(owners, intended, 0)[owners] == 0] = 1
    return (1 - tremble) * intended / sum_by(owners, intended, 0)[owners] + tremble / counts
