"""The recursive strategies of the bounds, and their behaviour by realisation weights (D.3.3)."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from openspiel_hsvi.algorithms.omg.game import OccupancyGame
from openspiel_hsvi.arrays import Floats
from openspiel_hsvi.models.dynamics import PrivateHistory
from openspiel_hsvi.ordering import children_first

# psi: the probability of each way to go on. Without any, play is uniform.
Mixture = tuple[tuple[float, "Rule"], ...]


@dataclass(frozen=True, slots=True, eq=False)
class Rule:
    """A decision rule beta, and the strategy that follows it."""

    chances: Floats  # (histories and actions,)
    following: Mixture


class RecursiveStrategy:
    """The `Strategy` of a mixture at the first step.

    Algorithm 2 fills a table of realisation weights. This computes those of one history.
    """

    def __init__(self, game: OccupancyGame, player: int, root: Mixture) -> None:
        self._player, self._root = player, root
        self._chances = [game.root.chance, *(passage.target.chance for passage in game.passages)]
        self._arrivals = [passage.arrivals[player] for passage in game.passages]

    def weights(self, history: PrivateHistory) -> Floats | None:
        player, own, uniform = self._player, 0, 0.0
        mixed = {rule: share for share, rule in self._root}
        for step, (action, observation) in enumerate(history):
            if not mixed or step == len(self._arrivals):
                return None
            chance = self._chances[step]
            found = chance.follow(player, own, action, observation, self._arrivals[step])
            if len(found.rows) == 0:
                return None

            (move,), num_choices = chance.moves(player, found.rows), len(chance.menu(player, own))
            total = uniform + sum(mixed.values())  # Rescaling keeps long games from underflowing.
            own, uniform = int(found.columns[0]), uniform / total / num_choices
            mixed, before = defaultdict(float), mixed
            for rule, share in before.items():
                if weight := share / total * rule.chances[move]:  # D21
                    uniform += 0.0 if rule.following else weight
                    for part, later in rule.following:
                        mixed[later] += weight * part  # D23
        if not mixed:
            return None
        first, end = self._chances[len(history)].move_starts[player][own : own + 2]
        weights = np.full(end - first, uniform / (end - first))
        return sum((share * rule.chances[first:end] for rule, share in mixed.items()), weights)

    def __getstate__(self) -> dict[str, Any]:
        def rules(mixture: Mixture) -> list[Rule]:
            return [rule for _, rule in mixture]

        order = children_first(rules(self._root), lambda rule: rules(rule.following))
        return {"_rules": order} | vars(self)
