"""Poker's sequence form in parts, with what their states stand for in OpenSpiel."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyspiel
from numpy.typing import ArrayLike, NDArray

from openspiel_hsvi.adapters.playing import is_legal
from openspiel_hsvi.adapters.tensors import TensorKind, Tensors, tensor_of
from openspiel_hsvi.games.poker.engine.betting import ways_to_deal
from openspiel_hsvi.games.poker.engine.boards import Boards, Cards, Suits, deals_after
from openspiel_hsvi.games.poker.engine.descent import observed_weights
from openspiel_hsvi.games.poker.engine.game import PokerGame
from openspiel_hsvi.games.poker.engine.operator import Operator
from openspiel_hsvi.games.poker.engine.sections import Sections
from openspiel_hsvi.games.poker.engine.tables import tables_of
from openspiel_hsvi.games.poker.engine.tensors import TensorRows
from openspiel_hsvi.games.poker.engine.unfolding import BOARD, FIRST_STATE, NODE, Unfolding
from openspiel_hsvi.policies.certified import CertifiedPolicy
from openspiel_hsvi.policies.factored import ObservingStrategy
from openspiel_hsvi.policies.forms.sequences import Exit, UnfoldedSequences
from openspiel_hsvi.policies.strategy import Strategy
from openspiel_hsvi.policies.weighted import SequenceStrategy
from openspiel_hsvi.runtime.arrays import Floats, Ints, ranges
from openspiel_hsvi.runtime.budget import Budget

# A part has up to about so many sequences, unless one line has more on one board.
PART_SEQUENCES = 1 << 19
# The rows of tensors are not worth learning for fewer states.
_FEW_STATES = 500


class Cutter:
    """Makes the parts of one game, and keeps what they share."""

    def __init__(self, game: PokerGame) -> None:
        self.game, self.suits = game, Suits(game.deck, False)
        self._sections: dict[tuple[tuple[int, ...], int, int], Sections] = {}
        self._rows: dict[tuple[int, str, str], TensorRows | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sections": {}, "_rows": {}}

    def unfolding(
        self,
        lines: tuple[int, ...],
        start: tuple[Cards, ...],
        depth: int,
        first_deals: Ints | None = None,
        likelihood: float = 1.0,
    ) -> Unfolding:
        """The form of so many streets of these lines, after the deals of `start`."""
        game, street = self.game, len(start)
        deals = game.betting.deals[street + 1 :][:depth]
        boards = Boards(game.deck, self.suits, deals, Budget(), start, first_deals)
        if (key := (lines, street, depth)) not in self._sections:
            self._sections[key] = Sections(game.betting.tree, *key, int(boards.widths[0]))
        return Unfolding(Operator(self._sections[key], boards), likelihood)

    def later(self, form: Unfolding) -> Iterator[tuple[tuple[int, ...], Iterator[Unfolding]]]:
        """Groups of the lines that leave a form with one last board, each with its parts."""
        game, boards = self.game, form.operator.boards
        start, lines = boards.deals_of(len(boards.widths) - 1), form.operator.sections.exits
        if not lines or len(start) < form.operator.sections.street + form.operator.sections.depth:
            return
        street, rest = len(start) + 1, len(game.betting.deals) - len(start) - 1
        deals = deals_after(game.deck, sum(start, ()), game.betting.deals[street])
        likelihood = form.likelihood * boards.likelihoods[-1]
        # Each node is one sequence. A line without decisions so counts as one too.
        for group, size in _grouped(lines, self.below(lines, street - 1, 1.0) / len(deals)):
            depth = 1 if size > PART_SEQUENCES else rest
            part_of = partial(self.unfolding, group, start, depth, likelihood=likelihood)
            step = max(int(PART_SEQUENCES / max(size, 1)), 1)
            yield group, map(part_of, np.split(deals, range(step, len(deals), step)))

    def below(self, lines: Sequence[int], street: int, counts: ArrayLike) -> Floats:
        """For each line, about the sum of `counts` by node and hand, on a board of the street."""
        game, tree = self.game, self.game.betting.tree
        boards = ways_to_deal(len(game.deck.free_cards), game.betting.deals[: street + 1])
        sums = np.append(0, (game.held.max(axis=1)[tree.streets] / boards * counts).cumsum())
        return sums[tree.afters[lines]] - sums[lines]

    def rows(self, player: int, game: pyspiel.Game, kind: TensorKind) -> TensorRows | None:
        """The rows of the player's tensors. None if they are no sums, or would not pay."""
        if (key := (player, game.get_type().short_name, kind)) not in self._rows:
            self._rows[key] = None
            if self.game.sizes[player, 0] > _FEW_STATES:
                ask = partial(self._tensor, game, kind, player)
                rows = TensorRows(self.game.betting.tree, self.game.deck, player, ask)
                self._rows[key] = rows if rows.are_right() else None
        return self._rows[key]

    def _tensor(
        self, game: pyspiel.Game, kind: TensorKind, player: int, node: int, cards: Sequence[Cards]
    ) -> Tensors:
        state = game.new_initial_state()
        for move in self.game.moves(node, (cards[player], cards[1 - player]), cards[2:]):
            state.apply_action(move)
        return np.array(tensor_of(state, player, kind), np.float32)


def _grouped(lines: Sequence[int], sizes: Floats) -> Iterator[tuple[tuple[int, ...], float]]:
    """Runs of lines that fit one part, with their sizes. A larger line is a run by itself."""
    first, total = 0, 0.0
    for end, size in enumerate(sizes.tolist()):
        if end > first and total + size > PART_SEQUENCES:
            yield tuple(lines[first:end]), total
            first, total = end, 0.0
        total += size
    yield tuple(lines[first:]), total


class PokerPart(UnfoldedSequences):
    """A part of a poker game's sequence form."""

    form: Unfolding
    has_other_keys = True
    utility_sum = 0.0

    def __init__(self, cutter: Cutter, form: Unfolding | None) -> None:
        """The whole game gives no form, and builds its own when that is needed."""
        super().__init__(cutter.game.problem)
        self._cutter, self._game = cutter, cutter.game
        self._tensors_of: dict[tuple[int, str, str], Callable[[Ints], Tensors]] = {}
        if form is not None:
            self.form = form

    @property
    def num_states_below(self) -> int:
        sections, boards = self.form.operator.sections, self.form.operator.boards
        if not sections.exits:
            return self.num_states
        street, is_decision = sections.street + sections.depth, sections.tree.counts > 0
        count = boards.streets.tolist().count(sections.depth)
        later = self._cutter.below(sections.exits, street, is_decision).sum()
        return self.num_states + int(count * later)

    def exits(self) -> Iterator[Exit]:
        for lines, forms in self._cutter.later(self.form):
            lasts = tuple(self._lasts(player, lines) for player in (0, 1))
            yield from (Exit(PokerPart(self._cutter, form), lasts) for form in forms)

    def policy(self, weights: Sequence[NDArray]) -> CertifiedPolicy:
        raise TypeError("only the whole form has policies")

    def bulk_weights(self, strategy: Strategy, player: int) -> NDArray | None:
        if isinstance(strategy, ObservingStrategy):
            found = strategy.in_bulk(self._game.problem.rules)
            return found and observed_weights(self.form, player, *found)
        tables = tables_of(strategy)
        if tables is None or not (
            self._game.is_same(tables.game) or self._game.is_alike(tables.game)
        ):
            return None
        assert isinstance(strategy, SequenceStrategy)
        weights = np.ones(self.form.treeplexes[player].num_sequences)
        self.form.placement(player, tables.operator).take_from(strategy.weights, weights)
        return weights

    def levels(self, player: int) -> list[NDArray]:
        """As in `Sequences`. Sorting the blocks is quicker than sorting their states."""
        treeplex, blocks, *_ = self.form.numberings[player]
        firsts = blocks[:, FIRST_STATE]
        counts, times = np.diff(firsts, append=treeplex.num_states), treeplex.times[firsts]
        return [
            ranges(firsts[times == t], counts[times == t]).astype(np.uint32)
            for t in np.unique(times)
        ]

    def menus(self, player: int, states: Ints) -> tuple[Ints, Ints]:
        numbering, (firsts, pool) = self.form.numberings[player], self._game.menus
        return firsts[numbering.blocks[:, NODE]].take(numbering.owners.take(states)), pool

    def key(self, player: int, state: int) -> str:
        return self._game.key(player, self._moves(player, state))

    def example(self, player: int, state: int, game: pyspiel.Game) -> pyspiel.State:
        found, is_other = game.new_initial_state(), game is not self.problem.game
        for move in self._moves(player, state):
            if is_other and not is_legal(found, move):
                raise LookupError(move)
            found.apply_action(move)
        if is_other and [found.legal_actions(player)] != self.legal(player, np.array([state])):
            raise LookupError(state)
        return found

    def tensors(self, player: int, states: Ints, game: pyspiel.Game, kind: TensorKind) -> Tensors:
        if (key := (player, game.get_type().short_name, kind)) not in self._tensors_of:
            if (rows := self._cutter.rows(player, game, kind)) is None:
                return super().tensors(player, states, game, kind)
            dealt = self.form.operator.boards.cards
            self._tensors_of[key] = rows.on_boards(self.form.numberings[player], dealt)
        return self._tensors_of[key](states)

    def has_compiled_tensors(self, player: int, game: pyspiel.Game, kind: TensorKind) -> bool:
        return (player, game.get_type().short_name, kind) in self._tensors_of

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_tensors_of": {}}

    def _moves(self, player: int, state: int) -> list[int]:
        numbering = self.form.numberings[player]
        node, board = numbering.blocks[numbering.owners[state], [NODE, BOARD]].tolist()
        return self._game.moves_to(node, self.form.operator.boards, board, numbering.hands[state])

    def _lasts(self, player: int, lines: Sequence[int]) -> Ints:
        """The player's last sequence in each of these lines, with each hand on the last board."""
        form, tree = self.form, self._game.betting.tree
        (treeplex, blocks, *_), sections = form.numberings[player], form.operator.sections
        if sections.street + sections.depth == 0:  # The next part starts the game too.
            return np.zeros(1, np.int64)
        held, lasts = form.operator.boards.possible[-1, player], []
        firsts = dict(blocks[:, [NODE, FIRST_STATE]].tolist())
        for line in lines:
            node = line
            while node not in sections.lines and tree.parents[node] not in firsts:
                node = int(tree.parents[node])
            if node not in sections.lines:
                states = firsts[tree.parents[node]] + np.arange(held.sum())
                lasts.append(treeplex.starts[states] + tree.choices[node])
            else:
                ranks = form.ranks[0, player].astype(np.int64)
                inputs = sections.lines.index(node) * (ranks[-1] + 1) + ranks[held]
                lasts.append(inputs * (not form.is_start))
        return np.concatenate(lasts)
