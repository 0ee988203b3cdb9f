"""The recursive strategies of the bounds, and their behaviour by realisation weights (D.3.3)."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.omg.game import OccupancyGame
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.occupancy.from_model.classes import Classes
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints, columns_of, diagonal, records_of
from openspiel_hsvi.runtime.ordering import children_first

# psi: the probability of each way to go on. Without any, play is uniform.
RuleMixture = tuple[tuple[float, "DecisionRule"], ...]


@dataclass(frozen=True, slots=True, eq=False)
class DecisionRule:
    """A decision rule beta, and the strategy that follows it."""

    chances: Floats  # (histories and actions,)
    following: RuleMixture


class _Record(NamedTuple):
    chances: Floats
    shares: Floats
    links: Ints


class RecursiveStrategy:
    """The `HistoryStrategy` of a mixture at the first step.

    Algorithm 2 fills a table of realisation weights. This computes those of one history.
    """

    def __init__(self, layers: Sequence[Classes], root: RuleMixture) -> None:
        """The targets of a layer's classes are those of the next."""
        self._layers, self._root = layers, root

    @classmethod
    def of(cls, game: OccupancyGame, player: int, root: RuleMixture) -> "RecursiveStrategy":
        chances = [game.root.chance, *(passage.target.chance for passage in game.passages)]
        arrivals = [*(passage.arrivals[player] for passage in game.passages), diagonal(0)]
        return cls([Classes.of(c, player, a) for c, a in zip(chances, arrivals, strict=True)], root)

    @classmethod
    def load(cls, saved: Document) -> "RecursiveStrategy":
        rules: list[DecisionRule] = []
        for chances, shares, links in records_of(_Record, saved):
            following = zip(shares.tolist(), [rules[link] for link in links], strict=True)
            rules.append(DecisionRule(chances, tuple(following)))
        return cls(Classes.load(saved), rules[-1].following)

    def export(self) -> Document:
        """The rules, each after those that it links to. The last has only the first mixture."""
        rules = [*self._rules(), DecisionRule(np.zeros(0), self._root)]
        numbers, records = {rule: number for number, rule in enumerate(rules)}, []
        for rule in rules:
            shares = np.array([share for share, _ in rule.following], np.float64)
            links = np.array([numbers[later] for _, later in rule.following], np.int64)
            records.append(_Record(rule.chances, shares, links))
        return {"kind": "rules"} | columns_of(self._layers) | columns_of(records)

    def weights(self, history: PrivateHistory) -> Floats | None:
        class_index, uniform = 0, 0.0
        mixed = {rule: share for share, rule in self._root}
        for layer, (action, observation) in zip(self._layers, history, strict=False):
            if not mixed or (way := layer.follow(class_index, action, observation)) is None:
                return None
            move, num_choices = way[0], len(layer.actions[layer.moves(class_index)])
            total = uniform + sum(mixed.values())  # Rescaling keeps long games from underflowing.
            class_index, uniform = way[1], uniform / total / num_choices
            mixed, before = defaultdict(float), mixed
            for rule, share in before.items():
                if weight := share / total * rule.chances[move]:  # D21
                    uniform += 0.0 if rule.following else weight
                    for part, later in rule.following:
                        mixed[later] += weight * part  # D23
        if not mixed:
            return None
        first, end = self._layers[len(history)].move_starts[class_index : class_index + 2]
        weights = np.full(end - first, uniform / (end - first))
        return sum((share * rule.chances[first:end] for rule, share in mixed.items()), weights)

    def __getstate__(self) -> dict[str, Any]:
        return {"_order": self._rules()} | vars(self)

    def _rules(self) -> list[DecisionRule]:
        def rules(mixture: RuleMixture) -> list[DecisionRule]:
            return [rule for _, rule in mixture]

        return children_first(rules(self._root), lambda rule: rules(rule.following))
