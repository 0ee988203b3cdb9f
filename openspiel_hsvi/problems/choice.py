"""The choice of a game's form, by what it is for: a walked tree, a factoring, or a model's steps.

`with_factoring` settles the kind of the problem and builds nothing, so `auto` and `inspect` can
ask it first. `choose_sequences` then builds the sequence form.
"""

import contextlib
import enum
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.builtin import BuiltIn, is_stock
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.factoring.protocol import Factoring, FactoringLike, hides_nothing
from openspiel_hsvi.adapters.hooks import (
    built_in,
    has_phantom_form,
    hooks_of,
    is_general,
    vast_deal_of,
)
from openspiel_hsvi.adapters.identity import unwrapped
from openspiel_hsvi.adapters.loading.python_files import class_in_file
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.walking.size import estimate_histories
from openspiel_hsvi.adapters.walking.walk import Forgetful
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.formats.game_files import read_file
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.history_form import BYTES_PER_ENTRY
from openspiel_hsvi.models.momdp import MDP
from openspiel_hsvi.models.step_form import StepFormBuilder, num_steps
from openspiel_hsvi.policies.forms.matrices import ModelSequences
from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.forms.steps import StepSequences
from openspiel_hsvi.problems.kinds import FactoredProblem, ModelProblem
from openspiel_hsvi.problems.phantom import PhantomProblem
from openspiel_hsvi.problems.problem import GameProblem
from openspiel_hsvi.runtime import machine
from openspiel_hsvi.runtime.budget import Budget, OutOfMemory
from openspiel_hsvi.runtime.errors import InputError, NeedsTensors, TooLarge
from openspiel_hsvi.sequence_form.form import FormRequest

# A tree this small is solved sooner by the walk, which finds symmetries and longer stages.
_SMALL_TREE = 100_000
_PROBES = 16
# A tree of so many histories is walked in a few seconds, which a user's sparse matrix is worth.
_SPARSE_HISTORIES = 1_000_000
# HSVI steps OpenSpiel at every one of these before it has any bound.
_MOST_FIRST_STATES = 20_000
_MOST_SEQUENCES = 1e10  # CFR would need 400 GB for them.
# A model's matrix of so many entries is built in a few hundredths of a second.
_FEW_ENTRIES, _FEW_STEPS = 200_000, 5000
_BYTES_PER_STEP = 2000  # of a matrix that is being built
# An entry costs as much as so many operations of the steps, with its share of the building.
_OPERATIONS_PER_ENTRY = 10
# A smaller reward may be what rounding has left of 0.
_NOISE = 1e-9


class Purpose(enum.Enum):
    """What a game's form is for."""

    SEARCH = enum.auto()  # HSVI's stages, for which a factoring pays only on larger trees
    ITERATE = enum.auto()  # the fastest products, with the factoring that the problem has
    MEASURE = enum.auto()  # best responses to a policy
    MEASURE_TABLE = enum.auto()  # the same for a table, which is read fastest by a walk's strings
    EXPORT = enum.auto()  # `SequenceFormGame`, whose users prefer a sparse matrix


def choose_sequences(
    problem: GameProblem, purpose: Purpose, request: FormRequest, factoring: FactoringLike = "auto"
) -> Sequences:
    """The sequence form that suits the purpose. To iterate, the problem keeps its own factoring."""
    if purpose is not Purpose.ITERATE:
        if factoring is None or factoring == "none":
            return problem.sequences(request.budget)
        if factoring == "auto" and (matrix := _preferred_matrix(problem, purpose, request.budget)):
            return matrix
        if factoring != "auto" or problem.factored is None:
            problem = with_factoring(problem, factoring, purpose)
    if isinstance(problem, ModelProblem):
        return _matrix_or_steps(problem, request)
    return problem.operator_sequences(request)


def with_factoring(
    problem: GameProblem, factoring: FactoringLike, purpose: Purpose = Purpose.SEARCH
) -> GameProblem:
    """The problem with the factoring that was asked for. Only "auto" depends on the purpose."""
    if factoring is None or factoring == "none":
        return problem
    if is_general(problem.game):
        if factoring == "auto":
            return problem
        raise InputError(
            f"factorings are for zero-sum games of two players, and {problem.name} is none. "
            "Leave the factoring out."
        )
    if isinstance(problem, ModelProblem):
        if factoring == "auto":  # Any other POMDP is to have bounds at each belief.
            is_plain = problem.kind == "model" or isinstance(problem.game.model, MDP)
            return replace(problem, may_be_markov=is_plain)
        raise InputError(f"{problem.name} is a model, which needs no factoring. Leave it out.")
    walker, game, recall = problem.walker, unwrapped(problem.game), problem.restore_recall
    if phantom := as_phantom(problem, factoring, purpose):
        return phantom
    if factoring == "auto":
        if (found := built_in(game, _remembers(problem, purpose))) is None:
            return problem
        if _is_walked_by_hsvi(walker, found) if purpose is Purpose.SEARCH else _is_small(walker):
            return problem
        factoring = found
    factoring = factoring_for(game, walker.name, factoring, recall)
    rules = FactoredGame(game, walker.name, factoring, recall)
    walker = replace(walker, may_restore_recall=True)  # Its players forget nothing.
    return FactoredProblem(walker, problem.is_object, recall, rules=rules)


def factored_like(problem: GameProblem, solved: GameProblem) -> GameProblem:
    """The problem with the factoring of the one that a policy was solved for."""
    if isinstance(solved, PhantomProblem) and has_phantom_form(
        problem.game, problem.restore_recall
    ):
        is_of_strings = problem.restore_recall and not solved.restore_recall
        return with_factoring(problem, "auto" if is_of_strings else "built-in")
    if solved.factored is None or isinstance(problem, ModelProblem) or is_general(problem.game):
        return problem
    factoring = solved.factored.factoring
    if is_stock(factoring):  # It may hold what it knows of its own game, which may be another.
        factoring = built_in(unwrapped(problem.game)) or factoring
    return with_factoring(problem, factoring)


def as_phantom(
    problem: GameProblem, factoring: FactoringLike, purpose: Purpose
) -> PhantomProblem | None:
    """The problem as a phantom game, if it is one and is to go by its tensors."""
    remembers = _remembers(problem, purpose) if factoring == "auto" else problem.restore_recall
    hooks = hooks_of(problem.game, remembers)
    if factoring not in ("auto", "built-in") or (kind := hooks.phantom(problem.game)) is None:
        return None
    phantom = kind(problem.walker, problem.is_object, problem.restore_recall)
    return phantom if factoring == "built-in" or _prefers_tensors(phantom, purpose) else None


def _remembers(problem: GameProblem, purpose: Purpose) -> bool:
    """Whether an `_ir` game gets the form of the game without that ending, unasked."""
    return problem.restore_recall and purpose not in (Purpose.SEARCH, Purpose.ITERATE)


def _prefers_tensors(problem: PhantomProblem, purpose: Purpose) -> bool:
    """Whether a phantom game goes by its tensors by default. A small one goes by its strings."""
    walker = problem.walker
    if not walker.is_walkable(walker.max_histories, Budget()):
        return True
    try:
        if problem.has_leak and not walker.information.remembers:
            walker.walk(Budget())
    except TooLarge:
        return True
    except Forgetful as fault:
        if purpose is not Purpose.SEARCH:
            return True
        way_out = f"For the game of its tensors, use --method {problem.method}."
        raise NeedsTensors(f"{fault} {way_out}") from None
    return purpose is not Purpose.SEARCH and not problem.has_leak and not _is_small(walker)


def _is_small(walker: Walker) -> bool:
    """Whether the walk is faster than any factoring."""
    if vast_deal_of(walker.game):  # Even to list its deals takes longer.
        return False
    limit = min(_SMALL_TREE, walker.max_histories / 2)
    with refusing_failures(walker.name):
        return estimate_histories(unwrapped(walker.game), _PROBES, limit, Budget()) <= limit


def _is_walked_by_hsvi(walker: Walker, found: BuiltIn) -> bool:
    """Whether HSVI does better on the tree. Raises `TooLarge` if it can take neither form."""
    if not found.prefers_walk:
        return not hides_nothing(found) and _is_small(walker)
    is_listed = found.first_states <= walker.max_histories / 10 or not vast_deal_of(walker.game)
    if is_listed and walker.is_walkable(walker.max_histories, Budget()):
        return True
    if found.first_states > _MOST_FIRST_STATES:
        way_out = (
            'Use --method dcfr+ (method="dcfr+"), which pays only for information states, or choose'
            if found.least_sequences < _MOST_SEQUENCES
            else "It is beyond CFR too. Choose"
        )
        raise TooLarge(
            f"{walker.name} is too large for hsvi: its tree has more than the limit of "
            f"{walker.max_histories:,} histories, and its players start in about "
            f"{found.first_states:.1e} world states. {way_out} smaller parameters."
        )
    return False


def _preferred_matrix(problem: GameProblem, purpose: Purpose, budget: Budget) -> Sequences | None:
    """The form with a matrix, if the purpose prefers that to an operator and it fits the limits."""
    walker, game = problem.walker, problem.game
    if purpose is Purpose.MEASURE:
        return problem.sequences(budget) if problem.factored and _is_small(walker) else None
    limit = _SPARSE_HISTORIES if purpose is Purpose.EXPORT else walker.max_histories
    if isinstance(problem, ModelProblem):
        with contextlib.suppress(TooLarge, OutOfMemory):
            return ModelSequences(problem, budget, limit)
        return None
    is_phantom = has_phantom_form(game, recall := problem.restore_recall)
    if not (problem.factored or built_in(unwrapped(game), recall) or is_phantom):
        return problem.sequences(budget)
    limit = int(min(limit, hooks_of(game).most_walked))
    # Each state of a poker subgame holds both ranges, and even to list its deals takes long.
    if not vast_deal_of(game) and walker.is_walkable(min(limit, walker.max_histories), budget):
        may_forget = purpose is Purpose.MEASURE_TABLE or is_phantom
        with contextlib.suppress(TooLarge, OutOfMemory, *[Forgetful] * may_forget):
            return problem.sequences(budget)
        machine.trim_heap()
    return None


def _matrix_or_steps(problem: ModelProblem, request: FormRequest) -> Sequences:
    """A model's sequence form, with the faster of its two payoff operators."""
    problem.walker.require_end()
    game, limit = problem.game.dynamics, problem.walker.max_histories
    length = game.length if game.length <= _FEW_STEPS else num_steps(game)
    if length <= _FEW_STEPS:
        with contextlib.suppress(TooLarge):
            return ModelSequences(problem, request.budget, _FEW_ENTRIES)
    steps = StepFormBuilder(game, request)

    def matrix(max_entries: float) -> ModelSequences | None:
        if steps.least_entries <= min(max_entries, limit):
            with contextlib.suppress(TooLarge, OutOfMemory):
                return ModelSequences(problem, request.budget, max_entries)
        return None

    fitting = (request.max_bytes - _BYTES_PER_STEP * length) / BYTES_PER_ENTRY
    try:
        work = steps.count()
    except TooLarge:
        if found := matrix(fitting):  # Few pairs of histories may go with many cells.
            return found
        raise
    # Only a matrix can be clipped.
    worthwhile = fitting if _has_penalty(game) else min(work / _OPERATIONS_PER_ENTRY, fitting)
    return matrix(worthwhile) or StepSequences(problem, steps)


def _has_penalty(game: Dynamics) -> bool:
    sizes = np.unique(np.abs(game.rewards))
    sizes = sizes[sizes > _NOISE]
    return bool((sizes[1:] >= PENALTY_RATIO * sizes[:-1]).any())


def factoring_for(
    game: pyspiel.Game, name: str, factoring: FactoringLike, remembers: bool = False
) -> Factoring:
    """The `Factoring` that the argument `factoring` names. Messages call the game `name`."""
    if factoring == "built-in":
        if (found := built_in(game, remembers)) is None:
            raise InputError(
                f"no built-in factoring covers {name}. Write one, as docs/factorings.md shows."
            )
        return found
    if isinstance(factoring, Factoring):
        return factoring
    if isinstance(factoring, str | os.PathLike) and Path(factoring).suffix == ".py":
        way_out = "or import the file and pass the factoring to openspiel_hsvi.solve"
        kind = class_in_file(
            read_file(Path(factoring)), Factoring, "openspiel_hsvi.Factoring", way_out
        )
        with refusing_failures(f"{factoring}, whose factoring is called without arguments"):
            return kind()
    raise InputError(
        f"the factoring cannot be {factoring!r}. Give auto, built-in, none, the path of a .py "
        "file, or an instance of a subclass of Factoring."
    )
