"""The stage graph of a game of bluffing bids, made from each player's hands and never from deals.

Each player draws a hand, independently. They take turns to raise the bid, player 0 first, until one
calls. The bidder then wins 1 if the two hands make the bid true, and loses 1 if not.

Stage 0 is the deal, which puts the hands' chances into the reach, and stage 1 the first bid. Stages
2 + 2b and 3 + 2b follow the bid b, with player 1 and with player 0 to move. Files rely on this.
"""

from dataclasses import dataclass

import numpy as np

from openspiel_hsvi.occupancy.from_model.classes import Classes, Layout
from openspiel_hsvi.occupancy.reflection import EXCHANGED
from openspiel_hsvi.occupancy.stage import LEAST, UNIFORM_0, Envelope, Stage
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask, Sparse
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.treeplex import Treeplex

_DEAL, _FIRST_BID, _ANSWERS = range(3)
_IDLE = -1  # the action of a player who does not move


@dataclass(frozen=True)
class Bidding:
    """The rules of the game. A bid's number is its action, and the call comes after the last bid.

    The observations are the hands, then player 0's bids, and then player 1's from the second on.
    """

    chances: Floats  # (hands,)
    matches: Ints  # (bids, hands) what a hand contributes to a bid
    needed: Ints  # (bids,) what both hands have to contribute to make it true

    @property
    def num_hands(self) -> int:
        return len(self.chances)

    @property
    def num_bids(self) -> int:
        return len(self.needed)

    def is_true(self, bid: int) -> Mask:
        """(hands, hands) Whether two hands make the bid true. It is symmetric."""
        return np.add.outer(self.matches[bid], self.matches[bid]) >= self.needed[bid]

    def turn(self, stage: int) -> tuple[int, Ints]:
        """The player to move at a stage after the deal, and the bids that it may make."""
        last, bidder = divmod(stage - _ANSWERS, 2)
        return 1 - bidder, np.arange(last + 1, self.num_bids)

    def successors(self, stage: int) -> Ints:
        if stage == _DEAL:
            return np.array([_FIRST_BID])
        mover, bids = self.turn(stage)
        return _ANSWERS + 2 * bids + mover

    def side(self, stage: int, player: int) -> tuple[Classes, Layout]:
        """What the player's sequences and ports at a stage stand for. Its classes are its hands."""
        size, hands, successors = self.num_hands, np.arange(self.num_hands), self.successors(stage)
        ports = size * np.arange(len(successors) + 1)
        if stage == _DEAL:
            idle = np.array([_IDLE])
            classes = Classes(np.arange(2), idle, 0 * hands, hands, hands, self.chances)
            return classes, Layout(np.zeros(1, np.int64), ports, successors)
        mover, bids = self.turn(stage)
        menu = bids if stage == _FIRST_BID else np.append(bids, self.num_bids)
        menu = menu if player == mover else np.array([_IDLE])
        owners, places = np.divmod(np.arange(ports[-1]), max(len(bids), 1))
        classes = Classes(
            move_starts=len(menu) * np.arange(size + 1),
            actions=np.tile(menu, size),
            arrival_moves=len(menu) * owners + places * (player == mover),
            arrival_observations=size + mover * (self.num_bids - 1) + bids[places],
            arrival_targets=ports[places] + owners,
            arrival_weights=np.ones(len(owners)),
        )
        sequences = np.arange(len(classes.actions)) + size * (len(menu) > 1)
        return classes, Layout(sequences, ports, successors)


class BiddingGraph:
    """The `StageGraph` of a `Bidding`. Its envelopes are those of a world that is stepped whole."""

    scale = 1.0

    def __init__(self, rules: Bidding, budget: Budget) -> None:
        self._rules, self._budget = rules, budget
        self.built: dict[int, Stage] = {}
        budget.afford(32 * (rules.num_bids + 6) * rules.num_hands**2)
        self._pairs = np.divmod(np.arange(rules.num_hands**2), rules.num_hands)
        self._values: dict[int, Floats] = {}  # of the stages where player 1 is not to move
        self._induct()

    def mirror(self, index: int) -> int | None:
        """The stage that is this one with the seats exchanged, entry by entry.

        Its successors are the mirrors of this one's, in the same order.
        """
        return index ^ 1 if index >= _ANSWERS else None

    def envelope(self, index: int) -> Envelope:
        (rows, columns), size = self._pairs, self._rules.num_hands
        if index == _DEAL:
            return Envelope((1, 1), Sparse(rows[:1], columns[:1], self._values[index]))
        if index in self._values:
            return Envelope((size, size), Sparse(rows, columns, self._values[index]))
        return Envelope((size, size), Sparse(rows, columns, self._mirrored(index ^ 1)))

    def stage(self, index: int) -> Stage:
        if index not in self.built:
            self._budget.reserve(64 * self._rules.num_hands**2)
            # A cut of one stage may be kept as a cut of its mirror, so files list both.
            both = {index, self.mirror(index) or index}
            self.built |= {number: self._build(number) for number in both}
        return self.built[index]

    def _build(self, index: int) -> Stage:
        rules, treeplexes, exits = self._rules, [], []
        sides = [rules.side(index, player) for player in (0, 1)]
        for classes, layout in sides:
            size = len(classes.move_starts) - 1
            parents = np.arange(size if len(classes.actions) > size else 0)
            starts = size + classes.move_starts[: len(parents) + 1]
            treeplexes.append(Treeplex(parents, starts, 0 * parents))
            sequences = layout.sequences[classes.arrival_moves]
            ways = Sparse(classes.arrival_targets, sequences, classes.arrival_weights)
            exits.append(ways.select(ways.rows.argsort()))
        hands, others = self._pairs
        payoffs = Sparse(hands[:0], others[:0], np.zeros(0))
        if index >= _ANSWERS:
            mover, _ = rules.turn(index)
            classes, layout = sides[mover]
            calls = layout.sequences[classes.move_starts[1:] - 1]
            payoffs = Sparse(calls[hands], others, self._calling((index - _ANSWERS) // 2))
            payoffs = payoffs.transposed().scaled(-1.0) if mover else payoffs
        _, ports, successors = sides[0][1]
        scales = np.ones(len(successors))
        return Stage(tuple(treeplexes), payoffs, successors, scales, (ports, ports), tuple(exits))

    def _calling(self, bid: int) -> Floats:
        """What the caller gets, for each pair of hands."""
        return np.where(self._rules.is_true(bid), -1.0, 1.0).ravel()

    def _induct(self) -> None:
        """Finds the envelopes' values by backward induction, for each pair of hands."""
        rules = self._rules
        # The values of all the bids so far, as `_fold` combines them.
        raised = np.tile([np.inf, -np.inf, 0.0, -np.inf], (rules.num_hands**2, 1))
        for count, bid in enumerate(reversed(range(rules.num_bids)), 1):
            self._budget.check()
            index = _ANSWERS + 2 * bid + 1
            self._values[index] = _fold(raised, self._calling(bid)[:, None].repeat(4, axis=1))
            self._values[index][:, UNIFORM_0] /= count
            raised = _fold(raised, self._mirrored(index))
        raised[:, UNIFORM_0] /= rules.num_bids
        dealt = np.outer(rules.chances, rules.chances).reshape(1, -1) @ raised
        self._values |= {_FIRST_BID: raised, _DEAL: dealt}

    def _mirrored(self, index: int) -> Floats:
        size = self._rules.num_hands
        values = self._values[index].reshape(size, size, 4).transpose(1, 0, 2)
        return -values.take(EXCHANGED, axis=2).reshape(-1, 4)


def _fold(one: Floats, other: Floats) -> Floats:
    """The values of two sets of player 0's actions together. Uniform play's are summed."""
    values = np.maximum(one, other)
    values[:, LEAST] = np.minimum(one[:, LEAST], other[:, LEAST])
    values[:, UNIFORM_0] = one[:, UNIFORM_0] + other[:, UNIFORM_0]
    return values
