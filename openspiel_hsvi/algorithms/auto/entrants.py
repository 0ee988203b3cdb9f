"""The methods that `auto` enters, with what each is expected to cost.

The costs are rough, and only decide when a method gets its first turn. They are those of the
machine in docs/benchmarks.md.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import pyspiel

from openspiel_hsvi.adapters.identity import unwrapped
from openspiel_hsvi.algorithms import starts
from openspiel_hsvi.algorithms.anytime import Method
from openspiel_hsvi.algorithms.auto.facts import FormSize
from openspiel_hsvi.algorithms.auto.schedule import Entrant
from openspiel_hsvi.algorithms.options import Options
from openspiel_hsvi.policies.forms.matrices import MatrixSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.problems.problem import GameProblem, Problem
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import REGRETS

_SECONDS_PER_OPERATION = 1e-9
_FIRST_ITERATIONS = 15  # of CFR, with the best responses after them
# For each history of a tree: walking it, and then solving its LP.
_WALK_SECONDS, _WALK_BYTES = 3e-6, 130
_LP_SECONDS, _LP_BYTES = 2e-6, 200
_STAGING_SECONDS, _STAGING_BYTES = 1.3e-6, 100  # or cutting it into HSVI's stages
_SEQUENCES_PER_HISTORY = 0.1
# HSVI's first stages, and the tables of a model for each of its outcomes.
_HSVI_BYTES, BYTES_PER_OUTCOME = 20e6, 130


def tree_size(histories: float) -> FormSize:
    sequences = _SEQUENCES_PER_HISTORY * histories
    return FormSize(sequences, sequences / 2, histories / 2, _WALK_BYTES * histories)


def iteration_seconds(size: FormSize) -> float:
    return _SECONDS_PER_OPERATION * (4 * size.sequences + 2 * size.work)


def alone(name: str, problem: Problem, options: Options, budget: Budget) -> Entrant:
    """The entrant `hsvi` or `lp`, on a form that it shares with no other method."""

    def start() -> Method:
        return starts.loaded(starts.lp if name == "lp" else starts.hsvi, problem.kind)(
            problem, options, budget
        )

    return Entrant(name, problem, start, 0.0, _HSVI_BYTES)


def cfr(
    problem: GameProblem,
    game: Callable[[], Sequences],
    size: FormSize,
    options: Options,
    budget: Budget,
) -> list[Entrant]:
    """Two variants of CFR on one form. The predictive one tends to lose only where chance deals."""
    kinds, kind = pyspiel.GameType, unwrapped(problem.game).get_type()
    is_dealt = kind.chance_mode != kinds.ChanceMode.DETERMINISTIC
    is_dealt = is_dealt and kind.dynamics == kinds.Dynamics.SEQUENTIAL
    rules = ("dcfr+", "pdcfr+") if is_dealt else ("pdcfr+", "dcfr+")

    def start(rule: str) -> Method:
        return starts.loaded(starts.cfr, problem.kind).on(
            game(), replace(options, method=rule), budget
        )

    seconds = _FIRST_ITERATIONS * iteration_seconds(size)
    num_bytes = REGRETS.bytes_for(size.sequences, size.states)
    return [Entrant(rule, problem, partial(start, rule), seconds, num_bytes) for rule in rules]


def hsvi_on_tree(
    problem: GameProblem,
    histories: float,
    options: Options,
    budget: Budget,
    game: Callable[[], MatrixSequences],
) -> Entrant:
    """HSVI on the tree that has been walked for CFR."""

    def start() -> Method:
        return starts.loaded(starts.tree_hsvi, problem.kind).on(game(), options, budget)

    num_bytes = _HSVI_BYTES + _STAGING_BYTES * histories
    return Entrant("hsvi", problem, start, _STAGING_SECONDS * histories, num_bytes, is_staged=True)


def lp(
    problem: GameProblem,
    histories: float,
    options: Options,
    budget: Budget,
    game: Callable[[], MatrixSequences] | None = None,
) -> Entrant:
    """The LP's entrant. Without `game` it walks the tree itself, once for all its attempts."""
    seconds, num_bytes = 0.0, _LP_BYTES * histories
    if game is None:
        game = cache(partial(problem.sequences, budget))
        seconds, num_bytes = _WALK_SECONDS * histories, num_bytes + _WALK_BYTES * histories

    def start() -> Method:
        return starts.loaded(starts.sequence_lp, problem.kind).on(game(), options, budget)

    return Entrant("lp", problem, start, seconds, num_bytes, _LP_SECONDS * max(histories, 1))
