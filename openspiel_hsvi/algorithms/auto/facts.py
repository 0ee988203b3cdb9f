"""What can be found out about a game in a small share of the time that solving it takes.

A fact is None where it takes longer than it may.
"""

import contextlib
import itertools
from typing import NamedTuple

from openspiel_hsvi.adapters.hooks import vast_deal_of
from openspiel_hsvi.adapters.quiet import refusing_failures
from openspiel_hsvi.adapters.unfolding.rules import PublicRules
from openspiel_hsvi.adapters.walking.size import estimate_histories
from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.step_form import StepFormBuilder
from openspiel_hsvi.occupancy.from_model.catalogue import widths
from openspiel_hsvi.runtime.budget import Budget, OutOfBudget
from openspiel_hsvi.sequence_form.form import REGRETS, FormRequest
from openspiel_hsvi.sequence_form.public_tree.graph import SEQUENCES, TABLE

# A tree is sampled at the first width, and again at the second if it has over so many histories.
_WIDTHS, _FEW_HISTORIES = (16, 128), 100_000
# A model is followed for so many steps, of so many outcomes and classes at most.
_STEPS, _OUTCOMES = 6, 20_000
FEW_CLASSES = 16
# A model's sequences are counted for so many seconds, if it has no more outcomes than this.
_COUNTING_SECONDS, _COUNTED_OUTCOMES = 1.0, 1_000_000
_OPERATIONS_AT_ONCE = 10  # A model's steps work on long vectors.


class FormSize(NamedTuple):
    """The size of a sequence form, for both players together."""

    sequences: float
    states: float
    work: float  # in one product
    own_bytes: float = 0.0  # of its payoff operator
    entries: float = 0.0  # that its sparse matrix would have at least, or 0 if that is unknown


def histories(walker: Walker, enough: float, budget: Budget) -> float | None:
    """An estimate of the tree's histories, which stops once it is above `enough`."""
    if vast_deal_of(walker.game):  # Even to list its deals takes long.
        return None
    count = None
    with contextlib.suppress(OutOfBudget), refusing_failures(walker.name):
        count = estimate_histories(walker.game, _WIDTHS[0], enough, budget)
        if _FEW_HISTORIES < count < enough:
            count = estimate_histories(walker.game, _WIDTHS[1], enough, budget)
    return count


def public_size(rules: PublicRules) -> FormSize:
    graph = rules.graph
    sequences, states = (
        float(below[:, 0].sum()) for below in (graph.sequences_below, graph.states_below)
    )
    own_bytes = sum(getattr(part, "nbytes", 0) for part in graph)
    # Building the graph takes about as much again.
    return FormSize(2 + sequences, states, float(graph.work_below[0]), 2.0 * own_bytes)


def merging(rules: PublicRules) -> float:
    """The sequences of the whole public tree, divided by those of its distinct public states."""
    graph = rules.graph
    distinct = graph.tables[graph.nodes[:, TABLE : TABLE + 2], SEQUENCES].sum()
    return float(graph.sequences_below[:, 0].sum() / max(distinct, 1))


def most_classes(game: Dynamics, budget: Budget) -> int | None:
    """The most classes of histories that a player has in an early step, up to just over a few."""
    most, count = 0, 0
    with contextlib.suppress(OutOfBudget):
        for width in itertools.islice(widths(game, _OUTCOMES, budget), _STEPS):
            most, count = max(most, width.public_states * max(width[1:])), count + 1
            if most > FEW_CLASSES:
                return most
    return most if count >= min(_STEPS, game.length or _STEPS) else None


def model_size(game: Dynamics, name: str, budget: Budget) -> FormSize | None:
    """The size of a model's sequence form. Raises `TooLarge` if CFR would not fit."""
    if len(game.probabilities) > _COUNTED_OUTCOMES:
        return None
    with contextlib.suppress(OutOfBudget), budget.within(_COUNTING_SECONDS):
        steps = StepFormBuilder(game, FormRequest(name, REGRETS, budget))
        work = steps.count() / _OPERATIONS_AT_ONCE
        sequences = sum(side.num_sequences for side in steps.players)
        states = sum(side.num_states for side in steps.players)
        return FormSize(sequences, states, work, 0.0, float(steps.least_entries))
    return None
