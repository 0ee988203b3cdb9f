"""The interfaces of strategies: at OpenSpiel's states, and after a player's history in a model."""

import abc
import contextlib
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pyspiel
from numpy.typing import NDArray

from openspiel_hsvi.adapters.walking.walker import Walker
from openspiel_hsvi.formats.policy_file import refusing_damage
from openspiel_hsvi.models.dynamics import Dynamics, PrivateHistory
from openspiel_hsvi.models.tree import GameTree
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, sum_by
from openspiel_hsvi.runtime.errors import InputError

if TYPE_CHECKING:
    from openspiel_hsvi.policies.weighted import Finder

# Every legal action of a state, with its probability.
ActionRow: TypeAlias = list[tuple[int, float]]


class SolvedProblem(Protocol):
    """What a policy needs of its `Problem`."""

    @property
    def walker(self) -> Walker: ...

    @property
    def game(self) -> pyspiel.Game: ...

    @property
    def name(self) -> str: ...


class HistoryStrategy(Protocol):
    """One player's strategy as a function of its own actions and observations."""

    def weights(self, history: PrivateHistory) -> Floats | None:
        """A weight for each choice after a history that can occur, or None for uniform play."""

    def export(self) -> Document:
        """All that a file needs, with the strategy's `kind`."""


@runtime_checkable
class BulkStrategy(HistoryStrategy, Protocol):
    """A strategy that also answers for a *group* of histories of one length at once."""

    def start(self) -> Any:
        """The group of the empty history, or None if all play is uniform."""

    def rows(self, group: Any) -> Floats:
        """The weights of each history's choices, one history after the other."""

    def advance(
        self, group: Any, members: Ints, choices: Ints, observations: Ints
    ) -> Iterable[tuple[Ints, Any]]:
        """The groups of some histories that are one step longer, each with its places in the list.

        A history is given as a member of the group, a place in its menu, and an observation. From
        one that is in no group, play is uniform.
        """


@runtime_checkable
class BeliefStrategy(Protocol):
    """A POMDP's strategy that knows its values."""

    def action_bounds(self, game: Dynamics, belief: Floats, step: int) -> Floats | None:
        """(2, actions): the lower and the upper bounds on starting with each; None if unknown."""


class Strategy(abc.ABC):
    """One player's half of a `CertifiedPolicy`.

    `row` and `export` are all that it needs. The methods that return None by default are shortcuts,
    which spare asking it at each of OpenSpiel's states.
    """

    # If it came from a file: its section there, and the stepped states that the file rests on.
    section: Document | None = None
    stepped: Document | None = None

    @abc.abstractmethod
    def row(self, state: pyspiel.State) -> ActionRow:
        """The row at a state where the player acts, or an empty one at a state of another game."""

    @abc.abstractmethod
    def export(self) -> Document:
        """All that a file needs, with the strategy's `kind`."""

    def edge_chances(self, walker: Walker) -> Floats | None:
        """A probability for each edge of the solved game's tree. Only the player's own count."""
        return None

    def in_model(self, game: Dynamics) -> HistoryStrategy | None:
        """The strategy by the player's histories, if it is for this model."""
        return None

    def weights_within(self, finder: "Finder", states: range, sequences: range) -> NDArray | None:
        """The weights of some consecutive states' sequences, by the finder's numbers."""
        return None

    def as_section(self) -> Document:
        """The strategy as it goes into a file. One that was loaded may lack what `export` needs."""
        return self.section or self.export()

    def guarded(self) -> contextlib.AbstractContextManager[None]:
        """Refuses a damaged file, parts of which are read only when a history asks for them."""
        return refusing_damage("the policy's file") if self.section else contextlib.nullcontext()


class Uniform(Strategy):
    """Uniform play in any game. It is also a `HistoryStrategy`."""

    def __init__(self, player: int) -> None:
        self._player = player

    def row(self, state: pyspiel.State) -> ActionRow:
        actions = state.legal_actions(self._player)
        return [(action, 1 / len(actions)) for action in actions]

    def export(self) -> Document:
        return {"kind": "uniform"}

    def edge_chances(self, walker: Walker) -> Floats:
        return normalised_edges(walker.tree, np.zeros(len(walker.tree.actions)))

    def in_model(self, game: Dynamics) -> HistoryStrategy:
        return self

    def weights(self, history: PrivateHistory) -> None:
        return None


def behaviour(strategy: HistoryStrategy, history: PrivateHistory, num_choices: int) -> Floats:
    """The probability of each choice after a history."""
    return normalised(strategy.weights(history), num_choices)


def normalised(weights: Floats | None, num_choices: int) -> Floats:
    """Probabilities in proportion to one state's weights, or uniform ones if it has none."""
    if weights is None or not 0 < weights.sum() < np.inf:
        return np.full(num_choices, 1 / num_choices)
    if len(weights) != num_choices:
        raise InputError(
            "a player has different actions in states that it cannot tell apart. "
            "Give it the same actions in them, or an observation."
        )
    return weights / weights.sum()


def normalised_edges(tree: GameTree, weights: Floats) -> Floats:
    """`normalised` at all the points of a tree at once, from a weight for each edge."""
    points, weights = tree.edge_points(), np.maximum(weights, 0)
    weights[sum_by(points, weights, 0)[points] == 0] = 1
    return weights / sum_by(points, weights, 0)[points]


def row_at(tree: GameTree, chances: Floats, point: int) -> ActionRow:
    """The row of a point, from a probability for each edge."""
    edges = slice(*tree.starts[point : point + 2].tolist())
    return list(zip(tree.actions[edges].tolist(), chances[edges].tolist(), strict=True))
