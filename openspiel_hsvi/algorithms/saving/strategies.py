"""The table of stored strategies: how each `kind` in a file is read, and joined into a policy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.adapters.phantom.policy import PhantomPolicy
from openspiel_hsvi.adapters.policies.certified import CertifiedPolicy, remember
from openspiel_hsvi.adapters.policies.factored import FactoredPolicy
from openspiel_hsvi.adapters.policies.markov import MarkovPolicy
from openspiel_hsvi.adapters.policies.model import Avoiding, ListedStrategy, ModelPolicy, Uniform
from openspiel_hsvi.adapters.policies.steps import StepStrategy
from openspiel_hsvi.adapters.unfolding.policy import PublicPolicy
from openspiel_hsvi.algorithms.hsvi.beliefs.strategies import ControllerStrategy, HullStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.loops.strategy import LoopStrategy
from openspiel_hsvi.algorithms.hsvi.cuts.model_strategy import CutStrategy
from openspiel_hsvi.algorithms.hsvi.markov.strategy import StateStrategy
from openspiel_hsvi.algorithms.omg.strategy import RecursiveStrategy
from openspiel_hsvi.algorithms.saving import convex, games
from openspiel_hsvi.models.conditioning import conditioned, with_mild_opening
from openspiel_hsvi.models.tree import GameTree
from openspiel_hsvi.occupancy.from_model.blocks import BlockGraph
from openspiel_hsvi.runtime.arrays import Document, Floats
from openspiel_hsvi.runtime.budget import Budget


@dataclass(frozen=True)
class Reading:
    """A file, with the problem that it has been found to be for."""

    saved: Document
    problem: Any  # of the kind that the strategies need, or else the file is refused as damaged
    path: Path

    def strategy(self, section: Document, player: int) -> Any:
        return STORED[section["kind"]].read(self, section, player)

    def policy(self, sections: Sequence[Document]) -> Any:
        # A player who has no strategy of its own plays uniformly beside one who has.
        (join,) = {STORED[part["kind"]].join for part in sections} - {_uniform} or {_uniform}
        policy = join(self, [self.strategy(part, player) for player, part in enumerate(sections)])
        remember(policy, sections, self.saved["game"].get("stepped"))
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


def _as_it_is(file: Reading, section: Document, player: int) -> Document:
    return section


def _uniform(file: Reading, strategies: list) -> CertifiedPolicy:
    return CertifiedPolicy(file.problem)


def _table(file: Reading, sections: list) -> CertifiedPolicy:
    return CertifiedPolicy(file.problem, table_weights(file.problem.walker.tree, sections).copy)


def _model(file: Reading, strategies: list) -> CertifiedPolicy:
    return ModelPolicy(file.problem, strategies)


def _markov(file: Reading, sections: list) -> CertifiedPolicy:
    with (game := file.problem.rules).guarded():
        return MarkovPolicy.load(file.problem, game, sections)


def _observing(file: Reading, sections: list) -> CertifiedPolicy:
    with (game := file.problem.rules).guarded():
        numbers = [FactoredPolicy.numbers_in(game, part) for part in sections]
    strategies = [file.strategy(part["strategy"], player) for player, part in enumerate(sections)]
    return FactoredPolicy(file.problem, game, numbers, strategies)


def _steps(file: Reading, section: Document, player: int) -> StepStrategy:
    return StepStrategy.load(section, file.problem.dynamics, player)


def _public(file: Reading, sections: list) -> CertifiedPolicy:
    return PublicPolicy.load(file.problem, file.problem.rules, sections)


def _avoiding(file: Reading, section: Document, player: int) -> Avoiding:
    banned = conditioned(file.problem.dynamics, Budget()).prohibitions[player]
    return Avoiding(file.strategy(section["strategy"], player), banned)


class Stored(NamedTuple):
    read: Callable[[Reading, Document, int], Any]  # one player's section
    join: Callable[[Reading, list], Any] = _model  # what has been read of both, into a policy
    # The problem, from (saved, game, factoring, path, budget).
    open: Callable[..., Any] = games.problem_for


STORED: dict[str, Stored] = {
    "uniform": Stored(lambda *_: Uniform(), _uniform),
    "table": Stored(_as_it_is, _table),
    "histories": Stored(lambda file, part, player: ListedStrategy.load(part)),
    "steps": Stored(_steps),
    "states": Stored(lambda file, part, own: StateStrategy.load(part, file.problem.dynamics, own)),
    "cuts": Stored(lambda file, part, player: CutStrategy.load(part, player)),
    "loop": Stored(lambda file, part, player: LoopStrategy.load(part)),
    "rules": Stored(lambda file, part, player: RecursiveStrategy.load(part)),
    "controller": Stored(lambda file, part, player: ControllerStrategy.load(part, file.blocks)),
    "hull": Stored(lambda file, part, player: HullStrategy.load(part, file.blocks)),
    "avoiding": Stored(_avoiding),
    "observing": Stored(_as_it_is, _observing, games.factored_problem_for),
    "markov": Stored(_as_it_is, _markov, games.factored_problem_for),
    "public": Stored(_as_it_is, _public, games.factored_problem_for),
    "phantom": Stored(
        _as_it_is,
        lambda file, own: PhantomPolicy.load(file.problem, own),
        games.factored_problem_for,
    ),
    "convex": Stored(
        _as_it_is,
        lambda file, _: convex.policy_in(file.saved, file.problem, file.path),
        convex.problem_for,
    ),
}
