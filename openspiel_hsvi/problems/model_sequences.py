"""Choosing between a model's two payoff operators: its sparse matrix and its steps."""

import contextlib

import numpy as np

from openspiel_hsvi.adapters.policies.certified import Solved
from openspiel_hsvi.adapters.policies.matrices import ModelSequences
from openspiel_hsvi.adapters.policies.sequences import Sequences
from openspiel_hsvi.adapters.unfolding.steps import StepSequences
from openspiel_hsvi.budget import OutOfMemory
from openspiel_hsvi.errors import TooLarge
from openspiel_hsvi.models.conditioning import PENALTY_RATIO
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.history_form import BYTES_PER_ENTRY
from openspiel_hsvi.models.step_form import Steps, num_steps
from openspiel_hsvi.sequence_form.form import Room

# A matrix of so many entries is built in a few hundredths of a second.
_FEW_ENTRIES, _FEW_STEPS = 200_000, 5000
_BYTES_PER_STEP = 2000  # of a matrix that is being built
# An entry costs as much as so many operations of the steps, with its share of the building.
_OPERATIONS_PER_ENTRY = 10
# A smaller reward may be what rounding has left of 0.
_NOISE = 1e-9


def fastest(problem: Solved, room: Room) -> Sequences:
    problem.walker.require_end()
    game, limit = problem.game.dynamics, problem.walker.max_histories
    length = game.length if game.length <= _FEW_STEPS else num_steps(game)
    if length <= _FEW_STEPS:
        with contextlib.suppress(TooLarge):
            return ModelSequences(problem, room.budget, _FEW_ENTRIES)
    steps = Steps(game, room)

    def matrix(max_entries: float) -> ModelSequences | None:
        if steps.least_entries <= min(max_entries, limit):
            with contextlib.suppress(TooLarge, OutOfMemory):
                return ModelSequences(problem, room.budget, max_entries)
        return None

    fitting = (room.max_bytes - _BYTES_PER_STEP * length) / BYTES_PER_ENTRY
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
