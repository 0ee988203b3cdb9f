"""A whole poker game as the methods and the measures take it. Little is built before it is used."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.algorithms.cfr.compiled_rule import CompiledRule
from openspiel_hsvi.algorithms.cfr.regrets import MANY_SEQUENCES, Variant, is_single_safe
from openspiel_hsvi.algorithms.iterative import Iteration
from openspiel_hsvi.algorithms.sequence_method import Rated
from openspiel_hsvi.games.poker.engine import parts, passes
from openspiel_hsvi.games.poker.engine.game import NUM_TABLES, TABLE_BYTES, PokerGame
from openspiel_hsvi.games.poker.engine.parts import Cutter, PokerPart
from openspiel_hsvi.games.poker.engine.sweeps import TableRegrets, TableRule
from openspiel_hsvi.games.poker.engine.tables import KIND, PokerTables, tables_of
from openspiel_hsvi.games.poker.engine.unfolding import Unfolding
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.forms.sequences import Exit, Sequences
from openspiel_hsvi.policies.strategy import Strategy, Uniform
from openspiel_hsvi.policies.weighted import SequenceStrategy, changed_order, checked_weights
from openspiel_hsvi.runtime.arrays import Document
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.form import GRAPH, FormRequest

# Single precision doubles the speed of tables from this size on. Below `MANY_SEQUENCES` it is
# taken only if the gap that is wanted is at least this share of the pot.
_SOME_ENTRIES, _SINGLE_GAP = 20_000, 1e-4
# Uniform play is measured on the merged boards, if those have no more slots than these.
_MOST_SLOTS = 3_000_000


class PokerSequences(PokerPart):
    """The whole sequence form. It is `SelfSweeping`, and its policies are tables."""

    def __init__(self, game: PokerGame) -> None:
        super().__init__(Cutter(game), None)
        self._tables: dict[bool, PokerTables] = {}

    @cached_property
    def form(self) -> Unfolding:  # type: ignore[override]
        return Unfolding(self.tables(False, Budget()).operator)

    @property
    def margin(self) -> float:  # type: ignore[override]
        return self._game.margin

    def tables(self, may_merge: bool, budget: Budget) -> PokerTables:
        if (is_merged := may_merge and self._game.num_symmetries > 1) not in self._tables:
            self._tables[is_merged] = PokerTables(self._game, is_merged, budget)
        return self._tables[is_merged]

    def size(self, player: int) -> tuple[int, int]:
        states, count = self._game.sizes[player].tolist()
        return round(states), round(count)

    def first_part(self) -> Sequences:
        if self._game.sizes[:, 1].sum() <= parts.PART_SEQUENCES:
            return self
        return PokerPart(self._cutter, self._cutter.unfolding((0,), (), 0))

    def exits(self) -> Iterator[Exit]:
        return iter(())

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        return CertifiedPolicy(self.problem, [self._strategy(p, weights[p]) for p in (0, 1)])

    def stored_policy(self, sections: Sequence[Document]) -> CertifiedPolicy:
        return CertifiedPolicy(self.problem, [self._stored(p, sections[p]) for p in (0, 1)])

    def measured(self, strategies: Sequence[Strategy]) -> tuple[float, float, float] | None:
        if (found := self._as_tables(dict(enumerate(strategies)))) is None:
            return None
        tables, (first, second) = found
        kind = np.result_type(first, second)
        own, opposing = first.astype(kind, copy=False), second.astype(kind, copy=False)
        value = tables.earned(0, opposing, passes.FOLLOW, own)
        return value, tables.earned(0, second), tables.earned(1, first)

    def response_to(self, strategy: Strategy, player: int) -> tuple[float, CertifiedPolicy] | None:
        if (found := self._as_tables({1 - player: strategy})) is None:
            return None
        tables, (opposing,) = found
        own = np.zeros(tables.num_sequences(player), opposing.dtype)
        value = tables.earned(player, opposing, passes.CHOOSE, own)
        return value, tables.policy((opposing, own) if player else (own, opposing))

    def swept_size(self, budget: Budget) -> tuple[float, float]:
        """As in `SelfSweeping`."""
        game = self._game
        entries = game.sizes[:, 1].sum() / game.num_symmetries
        return entries, game.bytes_for_tables(True, TABLE_BYTES, budget)

    def regrets(
        self, variant: Variant, may_fold: bool, epsilon: float, budget: Budget
    ) -> tuple[Rated, Iteration]:
        """As in `SelfSweeping`."""
        game = self._game
        size, pot = game.sizes[:, 1].sum() / game.num_symmetries, 2 * min(game.betting.stakes)
        is_large = size >= (_SOME_ENTRIES if epsilon >= _SINGLE_GAP * pot else MANY_SEQUENCES)
        kind = np.float32 if is_large and is_single_safe(variant, pot) else np.float64
        per_entry = np.dtype(kind).itemsize * (NUM_TABLES + variant.is_predictive)
        tables = self._fitting(may_fold, per_entry, budget)
        return tables, TableRegrets(tables, variant, kind, self._whole)

    def following(
        self, code: CompiledRule, may_fold: bool, budget: Budget
    ) -> tuple[Rated, Iteration]:
        """As in `SelfSweeping`."""
        tables = self._fitting(may_fold, 8 * (4 + code.rule.memory + code.rule.last / 2), budget)
        return tables, TableRule(tables, code)

    def _whole(self) -> Unfolding:
        return self.form

    def _fitting(self, may_merge: bool, per_entry: float, budget: Budget) -> PokerTables:
        """The order of tables that take so many bytes for each entry, unless those are refused."""
        count, request = self._game.sizes[:, 1].sum(), FormRequest(self.problem.name, GRAPH, budget)
        request.require(count, 0, self._game.bytes_for_tables(may_merge, per_entry, budget), True)
        return self.tables(may_merge, budget)

    def _strategy(self, player: int, weights: NDArray) -> SequenceStrategy:
        """The strategy of a weight for each sequence."""
        tables, kind = self.tables(False, Budget()), np.result_type(weights, np.float32)
        table = np.zeros(tables.num_sequences(player), kind)
        if kind == np.float64:  # A pass divides by each state's sum, which must not be subnormal.
            weights = self.form.treeplexes[player].behaviour(weights)
        placement = self.form.placement(player, tables.operator)
        placement.add_to(table, np.maximum(weights, 0, dtype=np.float64))
        return SequenceStrategy(tables, player, table)

    def _stored(self, player: int, section: Document) -> SequenceStrategy:
        if section["kind"] == "public":  # Up to format 2, the weights went by sequence.
            return self._strategy(player, checked_weights(section, self.size(player)[1]))
        if section["kind"] != KIND:
            raise KeyError(section["kind"])
        tables = self.tables(section["is_merged"], Budget())
        if section["graph_sha256"] != tables.digest:
            raise changed_order(self.problem.name)
        weights = checked_weights(section, tables.num_sequences(player))
        kind = np.result_type(weights, np.float32)
        return SequenceStrategy(tables, player, weights.astype(kind, copy=False))

    def _as_tables(
        self, strategies: dict[int, Strategy]
    ) -> tuple[PokerTables, list[NDArray]] | None:
        """The players' strategies as tables of one order, if they are such tables or uniform."""
        orders = [tables_of(own) for own in strategies.values() if type(own) is not Uniform]
        tables = orders[0] if orders else self._merged_if_small()
        if tables is None or not tables.game.is_same(self._game):
            return None
        if not all(other and other.matches(tables) for other in orders):
            return None
        sizes = tables.operator.sizes
        return tables, [
            own.weights if isinstance(own, SequenceStrategy) else np.zeros(sizes[p], np.float32)
            for p, own in strategies.items()
        ]

    def _merged_if_small(self) -> PokerTables | None:
        is_small = self._game.held.sum() < _MOST_SLOTS * self._game.num_symmetries
        return self.tables(True, Budget()) if is_small else None
