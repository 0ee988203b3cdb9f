"""The iterations of CFR and of users' rules, which update within the operator's own passes.

A pass adds the opponent's reach to the opponent's sums, since it has that at hand. So player 0's
strategy of iteration t is added in player 1's pass of iteration t - 1. That pass is put off until
iteration t, which leaves both averages just as they are when each player adds its own.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from openspiel_hsvi.algorithms.cfr.compiled_rule import CompiledRule
from openspiel_hsvi.algorithms.cfr.regrets import Variant, kept_share
from openspiel_hsvi.algorithms.cfr.sweeps import BEHAVIOUR, TOTAL, checked_table
from openspiel_hsvi.games.poker.engine import passes
from openspiel_hsvi.games.poker.engine.operator import DeciderFault
from openspiel_hsvi.games.poker.engine.passes import NO_FAULT, Decider, Opponent
from openspiel_hsvi.games.poker.engine.tables import PokerTables
from openspiel_hsvi.games.poker.engine.unfolding import Unfolding
from openspiel_hsvi.runtime import compiled
from openspiel_hsvi.runtime.arrays import Document, Floats, Ints
from openspiel_hsvi.runtime.errors import OtherSearch
from openspiel_hsvi.runtime.lanes import aligned

_LEAST_REACH = {np.float32: 1e-20, np.float64: 1e-200}
_LEAST_WORTH = 1e-200  # A rule's value is divided by it. A less likely state stays uniform.
_COARSE = {np.float32: 1e-23, np.float64: 1e-260}  # as in `Decider`


class _TableSweeps(abc.ABC):
    """An `Iteration`. Its table has both players' entries, with the rows of `Sweeps`."""

    has_ended = offers_last = False

    def __init__(
        self, tables: PokerTables, rows: int, kind: Any, exponent: float, is_alternating: bool
    ) -> None:
        self._tables, self._operator, self._kind = tables, tables.operator, kind
        self._exponent, self._is_alternating = exponent, is_alternating
        shift, size = self._operator.sizes[0], sum(self._operator.sizes)
        self._spans = slice(0, shift), slice(shift, size)
        self._table = aligned(rows * size, kind).reshape(rows, size)
        self.iterations, self.work = 0, 2 * self._operator.work
        self._is_behind = False  # whether player 1 has yet to make its update of the last iteration

    @abc.abstractmethod
    def _update(self, player: int, t: float, reach: NDArray, opponent: Opponent) -> None:
        """Makes the player's pass of iteration t."""

    def iterate(self, count: int) -> None:
        for _ in range(count):
            t = float(self.iterations + 1)
            weight = t**self._exponent
            if self._is_alternating:
                self._pass(1, t - 1, weight, is_alone=not self._is_behind)
                self._pass(0, t, weight)
                self._is_behind = True
            else:
                before = self._table[BEHAVIOUR, self._spans[0]].copy()
                self._pass(0, t, weight)
                self._pass(1, t, weight, before)
            self.iterations += 1

    def average(self, player: int) -> NDArray:
        return self._table[TOTAL, self._spans[player]].copy()

    def current(self, player: int) -> NDArray:
        self._catch_up()
        return np.maximum(self._table[BEHAVIOUR, self._spans[player]], 0)

    def export(self) -> Document:
        self._catch_up()
        is_merged = self._tables.is_merged
        return {"iterations": self.iterations, "table": self._table, "is_merged": is_merged}

    def restore(self, saved: Document) -> None:
        if saved["is_merged"] != self._tables.is_merged:
            raise ValueError("its suits are merged otherwise")
        table, self.iterations = checked_table(saved, self._table.shape, TOTAL)
        self._table = table.astype(self._kind, copy=False)

    def _catch_up(self) -> None:
        if self._is_behind:
            self._pass(1, float(self.iterations), 0.0)
            self._is_behind = False

    def _pass(
        self,
        player: int,
        t: float,
        weight: float,
        opposing: NDArray | None = None,
        is_alone: bool = False,
    ) -> None:
        strategy, sums = (self._table[row, self._spans[1 - player]] for row in (BEHAVIOUR, TOTAL))
        strategy, least = strategy if opposing is None else opposing, _LEAST_REACH[self._kind]
        opponent = Opponent(strategy, sums, weight, least, is_alone=is_alone)
        self._update(player, max(t, 1.0), self._operator.ranges[self._kind][1 - player], opponent)


class TableRegrets(_TableSweeps):
    """CFR's regrets. They are the strategy too, unless the variant predicts."""

    def __init__(
        self, tables: PokerTables, variant: Variant, kind: DTypeLike, whole: Callable[[], Unfolding]
    ) -> None:
        """`whole` gives the form by whose sequences the checkpoints of format 2 went."""
        super().__init__(tables, 2 + variant.is_predictive, kind, variant.gamma, True)
        self._variant, self._whole = variant, whole

    def _update(self, player: int, t: float, reach: NDArray, opponent: Opponent) -> None:
        (alpha, beta, _, is_predictive), rows = self._variant, self._table[:, self._spans[player]]
        kind = passes.PREDICT if is_predictive else passes.REGRET
        shares = kept_share(t, alpha), kept_share(t, beta), _COARSE[self._kind]
        decider = Decider(kind, rows[BEHAVIOUR], rows[TOTAL - 1], *shares)
        self._operator.run(player, reach, opponent, decider)

    def restore(self, saved: Document) -> None:
        if "is_merged" not in saved:
            saved = saved | {"table": self._migrated(saved), "is_merged": self._tables.is_merged}
        super().restore(saved)

    def _migrated(self, saved: Document) -> Floats:
        """The table of a checkpoint of format 2. A slot gets the mean of its sequences."""
        form, operator = self._whole(), self._operator
        shift, size = np.cumsum([treeplex.num_sequences for treeplex in form.treeplexes]).tolist()
        rows, _ = checked_table(saved, (3, size), BEHAVIOUR, TOTAL)
        table = np.zeros((4, self._table.shape[1]))
        for player, new in enumerate(self._spans):
            old = slice(shift, size) if player else slice(shift)
            weights, placement = operator.weights[player], form.placement(player, operator)
            behaviour, regrets, sums = rows[:, old].astype(np.float64)
            # Regrets then had the chance of their state in them, and sums lacked the range.
            factors = 1 / np.where(weights > 0, weights * operator.unit, 1)
            by_board = 1 / form.operator.boards.likelihoods
            placement.add_to(table[0, new], behaviour)
            placement._replace(by_hand=factors, by_board=by_board).add_to(table[1, new], regrets)
            placement._replace(by_hand=weights).add_to(table[2, new], sums)
            placement.add_to(table[3, new], np.ones_like(sums))
        return table[3 - len(self._table) : 3] / np.maximum(table[3], 1)


class _RuleDecider(NamedTuple):
    """What a rule's pass needs. Its memory goes by state within each decision, as the rule sees."""

    strategy: Floats
    memory: Floats  # (entries, numbers)
    worths: Floats  # by slot of all boards: the chance of its state, or 0 if it has none
    slot_starts: Ints
    t: float
    parameters: tuple


class TableRule(_TableSweeps):
    """A rule's memory and strategies. It runs in double precision, at one state of each slot."""

    def __init__(self, tables: PokerTables, code: CompiledRule) -> None:
        rule = code.rule
        super().__init__(tables, 2, np.float64, rule.average, rule.alternating)
        self._code, self._kernel, self.offers_last = code, code.kernels(_pass_around), rule.last
        self._memory = np.zeros((self._table.shape[1], rule.memory))
        operator = self._operator
        boards, hands = operator.boards, operator.boards.tables.hands
        owners = np.arange(len(boards.widths)).repeat(boards.widths)
        chances = operator.unit * boards.likelihoods[owners] * (boards.tables.factors[:, 0] > 0)
        self._worths = [
            chances * operator.weights[p, hands] * boards.possible[owners, p, hands] for p in (0, 1)
        ]

    def _update(self, player: int, t: float, reach: NDArray, opponent: Opponent) -> None:
        span, code, boards = self._spans[player], self._code, self._operator.boards
        strategy, memory = self._table[BEHAVIOUR, span], self._memory[span]
        starts, worths = boards.tables.slot_starts, self._worths[player]
        decider = _RuleDecider(strategy, memory, worths, starts, t, code.parameters)
        with code.running():
            try:
                self._operator.run(player, reach, opponent, decider, self._kernel)
            except DeciderFault as fault:
                node, board, slot = self._tables.decision_at(player, entry := fault.args[0])
                row = strategy[entry :: boards.widths[board]][
                    : self._tables.game.betting.tree.counts[node]
                ]
                raise code.bad_answer(self._tables.place(node, board, slot), row) from None

    def average(self, player: int) -> NDArray:
        def place(row: int) -> str:
            node, board, within = self._tables.decision_at(player, row)
            return self._tables.place(
                node, board, within // self._tables.game.betting.tree.counts[node]
            )

        self._code.require_numbers(self._memory[self._spans[player]], place)
        return super().average(player)

    def export(self) -> Document:
        return super().export() | self._code.export(self._memory)

    def restore(self, saved: Document) -> None:
        if "is_merged" not in saved:
            raise OtherSearch
        self._code.restore(saved, self._memory)
        super().restore(saved)


def _pass_around(visit: Callable[..., float], source: Callable) -> Callable[..., int]:
    """The pass that calls a rule's `visit` at each slot of each decision."""

    @compiled.subkernel
    @compiled.named_after(source)
    def decide(
        decider: _RuleDecider, work: Floats, board: int, width: int, count: int, places: tuple
    ) -> int:
        before, values, first = places
        table, memory, worths, t = decider.strategy, decider.memory, decider.worths, decider.t
        slot_starts, parameters = decider.slot_starts, decider.parameters
        strategy, given = np.empty(count), np.empty(count)
        for slot in range(width):
            worth = worths[slot_starts[board] + slot]
            if worth < _LEAST_WORTH:
                continue
            total = 0.0
            for action in range(count):
                strategy[action] = table[first + width * action + slot]
                given[action] = worth * work[values + width * action + slot]
                total += strategy[action]
            if total == 0:
                strategy[:] = 1 / count
            value = visit(strategy, given, 0, memory, first + count * slot, count, t, parameters)
            for action in range(count):
                table[first + width * action + slot] = strategy[action]
            if not abs(value) < np.inf:
                return first + slot
            work[before + slot] += value / worth
        return NO_FAULT

    return passes.pass_around(decide, source)
