"""The table of stored strategies: how each `kind` in a file is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from openspiel_hsvi.algorithms.hsvi.beliefs.belief_strategies import (
    ControllerStrategy,
    HullStrategy,
)
from openspiel_hsvi.algorithms.hsvi.cuts.cut_strategy import CutStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.loops.loop_strategy import LoopStrategy
from openspiel_hsvi.algorithms.hsvi.markov.state_strategy import StateStrategy
from openspiel_hsvi.algorithms.omg.recursive_strategy import RecursiveStrategy
from openspiel_hsvi.models.conditioning import conditioned, with_mild_opening
from openspiel_hsvi.models.tree import GameTree
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.policies.certified import CertifiedPolicy, strategies_of
from openspiel_hsvi.policies.factored import MarkovStrategy, ObservingStrategy
from openspiel_hsvi.policies.model import (
    Avoiding,
    ListedStrategy,
    StepStrategy,
    model_policy,
)
from openspiel_hsvi.policies.strategy import HistoryStrategy, Uniform
from openspiel_hsvi.policies.weighted import table_policy
from openspiel_hsvi.runtime.arrays import Document, Floats
from openspiel_hsvi.runtime.budget import Budget


@dataclass(frozen=True)
class OpenedFile:
    """A file, with the problem that it has been found to be for."""

    saved: Document
    problem: Any  # of the kind that the strategies need, or else the file is refused as damaged
    path: Path

    def by_history(self, section: Document, player: int) -> HistoryStrategy:
        return _BY_HISTORY[section["kind"]](self, section, player)

    def policy(self, sections: Sequence[Document]) -> CertifiedPolicy:
        first, second = (section["kind"] for section in sections)
        if first == second == "uniform":
            policy = CertifiedPolicy(self.problem)
        elif first in _BY_HISTORY:  # The players of a model may have different kinds.
            strategies = [self.by_history(own, player) for player, own in enumerate(sections)]
            policy = model_policy(self.problem, strategies)
        elif first not in _BY_STATE:
            policy = self.problem.stored_policy(sections)
        elif first != second:
            raise ValueError("its players' strategies are of different kinds")
        else:
            policy = _BY_STATE[first](self, sections)
        for strategy, section in zip(strategies_of(policy), sections, strict=True):
            strategy.section, strategy.stepped = section, self.saved["game"].get("stepped")
        return policy

    @cached_property
    def blocks(self) -> BlockGraph:
        if self.problem.dynamics.partitions is None:
            raise ValueError("it is for a POMDP or a one-sided game")
        return BlockGraph(with_mild_opening(self.problem.dynamics))


def table_weights(tree: GameTree, sections: Sequence[Document]) -> Floats:
    """A weight for each edge of the tree."""
    weights = np.zeros(len(tree.actions))
    for points, section in zip(tree.points, sections, strict=True):
        for key, point in points.items():
            edges, row = slice(*tree.starts[point : point + 2]), dict(section["rows"][key])
            weights[edges] = [row[action] for action in tree.actions[edges].tolist()]
    if not ((weights >= 0) & (weights <= 2)).all():
        raise ValueError("a row holds no probabilities")
    return weights


def needs_factoring(saved: Document) -> bool:
    """Whether the file's strategies go by the factoring that it was solved with."""
    kind = saved["players"][0]["kind"]
    if kind in _BY_HISTORY or kind == "table":
        return False
    if kind not in _BY_STATE and saved["game"]["factoring"] is None:
        raise KeyError(kind)
    return True


def _table(file: OpenedFile, sections: Sequence[Document]) -> CertifiedPolicy:
    return table_policy(file.problem, table_weights(file.problem.walker.tree, sections).copy)


def _observing(file: OpenedFile, sections: Sequence[Document]) -> CertifiedPolicy:
    strategies = []
    for player, section in enumerate(sections):
        by_history = file.by_history(section["strategy"], player)
        with (game := file.problem.rules).guarded():
            strategies.append(ObservingStrategy.load(section, game, player, by_history))
    return CertifiedPolicy(file.problem, strategies)


def _markov(file: OpenedFile, sections: Sequence[Document]) -> CertifiedPolicy:
    with (game := file.problem.rules).guarded():
        strategies = [MarkovStrategy.load(own, game, player) for player, own in enumerate(sections)]
    return CertifiedPolicy(file.problem, strategies)


def _avoiding(file: OpenedFile, section: Document, player: int) -> Avoiding:
    banned = conditioned(file.problem.dynamics, Budget()).prohibitions[player]
    return Avoiding(file.by_history(section["strategy"], player), banned)


# The readers of one player's section, for the strategies that go by its history.
_BY_HISTORY: dict[str, Callable[[OpenedFile, Document, int], HistoryStrategy]] = {
    "uniform": lambda file, part, player: Uniform(player),
    "histories": lambda file, part, player: ListedStrategy.load(part),
    "steps": lambda file, part, player: StepStrategy.load(part, file.problem.dynamics, player),
    "states": lambda file, part, player: StateStrategy.load(part, file.problem.dynamics, player),
    "cuts": lambda file, part, player: CutStrategy.load(part, player),
    "loop": lambda file, part, player: LoopStrategy.load(part),
    "rules": lambda file, part, player: RecursiveStrategy.load(part),
    "controller": lambda file, part, player: ControllerStrategy.load(part, file.blocks),
    "hull": lambda file, part, player: HullStrategy.load(part, file.blocks),
    "avoiding": _avoiding,
}
# The readers of both players' sections, for the strategies that go by OpenSpiel's states.
_BY_STATE: dict[str, Callable[[OpenedFile, Sequence[Document]], CertifiedPolicy]] = {
    "table": _table,
    "observing": _observing,
    "markov": _markov,
}
# A factored game reads weights itself, by `GameProblem.stored_policy`, and may add kinds.
STORED_KINDS = {*_BY_HISTORY, *_BY_STATE, "public", "convex"}
