"""The occupancy Markov game: a chain of steps, with histories compressed and nothing public.

An occupancy state is kept as each player's reach (x, y), so that sigma(i, j) = x[i] y[j] C[i, j]
for the compressed histories i and j. A decision rule has a probability for each (history, action).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from openspiel_hsvi.models.chance import Chance
from openspiel_hsvi.models.dynamics import Dynamics
from openspiel_hsvi.models.tables import matrix_of
from openspiel_hsvi.occupancy.stage import Occupancy
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse
from openspiel_hsvi.runtime.budget import Budget


class Layer:
    """The compressed histories of one step. What is indexed by a player is from its side."""

    def __init__(self, chance: Chance, scale: float, budget: Budget) -> None:
        self.chance, self.sizes = chance, chance.num_classes
        *pairs, self._weights = chance.by_pair(np.ones(chance.game.num_states))
        self.pairs: list[Ints] = pairs  # the two histories of each pair that can occur
        self.rule_starts = chance.move_starts
        self.owners = [np.repeat(np.arange(len(s) - 1), np.diff(s)) for s in self.rule_starts]
        shape = tuple(len(owners) for owners in self.owners)
        rewards = matrix_of(chance.rewards(budget).scaled(1 / scale), shape)
        self.rewards = rewards, -rewards.T.tocsr()  # (own history and action, the opponent's)
        count = len(self._weights)
        self._by_history = [
            matrix_of(Sparse(histories, np.arange(count), np.ones(count)), (size, count))
            for histories, size in zip(pairs, self.sizes, strict=True)
        ]

    def uniform(self, player: int) -> Floats:
        return 1 / np.diff(self.rule_starts[player])[self.owners[player]]

    def by_history(self, player: int, values: Floats) -> Floats:
        """Sums (pairs, ...) into (the player's histories, ...)."""
        return self._by_history[player] @ values

    def joint(self, player: int, opposing: Floats) -> Floats:
        """sigma for each unit of the player's reach, from (the opponent's histories, ...)."""
        return (opposing[self.pairs[1 - player]].T * self._weights).T

    def marginal(self, player: int, sigma: Occupancy) -> Floats:
        """sigma^m: the probability of each of the player's histories."""
        return sigma[player] * self.by_history(player, self.joint(player, sigma[1 - player]))

    def conditional(self, player: int, sigma: Occupancy) -> Floats:
        """sigma^c: for each pair, the probability of the opponent's history given the player's."""
        joint = self.joint(player, sigma[1 - player])
        totals = self.by_history(player, joint)[self.pairs[player]]
        return np.divide(joint, totals, out=np.zeros_like(joint), where=totals > 0)


@dataclass(frozen=True)
class Passage:
    """The transition from one layer to the next."""

    origin: Layer
    target: Layer
    arrivals: tuple[Sparse, ...]  # for each player: (arrivals, next histories)

    @cached_property
    def exits(self) -> list[csr_array]:
        """For each player: (next histories, histories and actions)."""
        matrices = []
        for p, (arrivals, later, weights) in enumerate(self.arrivals):
            entries = Sparse(later, self.origin.chance.moves(p, arrivals), weights)
            matrices.append(matrix_of(entries, (self.target.sizes[p], len(self.origin.owners[p]))))
        return matrices

    def transition(self, sigma: Occupancy, rules: list[Floats]) -> Occupancy:
        """T(sigma, beta)."""
        return tuple(self.exits[p] @ (sigma[p][self.origin.owners[p]] * rules[p]) for p in (0, 1))


class OccupancyGame:
    """The layers, each built when it is first needed. Rewards are in units of `scale`."""

    def __init__(self, game: Dynamics, budget: Budget) -> None:
        self.dynamics, self._budget = game, budget
        self.scale = game.reward_scale or 1.0
        self.root = Layer(Chance.initial(game), self.scale, budget)
        self.passages: list[Passage] = []

    def layer(self, step: int) -> Layer:
        return self.passage(step - 1).target if step else self.root

    def passage(self, step: int) -> Passage:
        while len(self.passages) <= step:
            origin = self.layer(len(self.passages))
            chance, arrivals = origin.chance.advance(self._budget)
            self.passages.append(Passage(origin, Layer(chance, self.scale, self._budget), arrivals))
        return self.passages[step]

    def is_last(self, step: int) -> bool:
        return step + 1 == self.dynamics.length or self.layer(step + 1).sizes[0] == 0

    def most(self, player: int, step: int) -> float:
        """h_t r_max: the trivial bound on what the player gets from the step on."""
        least, most = self.dynamics.reward_range
        return self.dynamics.steps_worth(step) * (most, -least)[player] / self.scale

    def lipschitz(self, step: int) -> float:
        """lambda_t = h_t (r_max - r_min) / 2, of Theorem 5."""
        return (self.most(0, step) + self.most(1, step)) / 2
