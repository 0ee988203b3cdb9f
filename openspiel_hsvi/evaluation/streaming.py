"""A policy's value and both best responses, by one pass over the parts of a public tree.

Each player's reach goes down into a part, and each player's best-response values come back by
input. So only the parts on one path are held (Johanson et al., 2011).
"""

import itertools
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from openspiel_hsvi.policies.forms.sequences import Sequences
from openspiel_hsvi.policies.users.reading import PolicyLike, Reaches, Seat
from openspiel_hsvi.runtime import threads
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.progress import Show, progress_bar, stretch
from openspiel_hsvi.sequence_form.best_response import payoffs_against


class Entry(NamedTuple):
    """A part, and each player's reach at its inputs."""

    part: Sequences
    reaches: Sequence[Reaches]


class Earnings(NamedTuple):
    """What is earned in a part and beyond it, in the zero-sum game and with chance included."""

    value: float  # player 0's, by the policy
    responses: Sequence[Floats]  # for each player and input: the most against the opponent's reach


# It is called with each player's plan in each part that is not skipped.
Watch: TypeAlias = Callable[[int, Floats], None]
# A call that yields the calls that it needs, since a tree may be deeper than Python's stack.
_Visit: TypeAlias = Generator[Entry, Earnings, Earnings]


def stream(
    game: Sequences, first: Sequences, policy: PolicyLike, watch: Watch | None = None
) -> Earnings:
    """Measures a policy from the game's `first` part on, which may be the whole game."""
    seats = [Seat(game, policy, player) for player in (0, 1)]
    with progress_bar("Measuring the policy", game.num_states) as show:
        tour = _Tour(game, seats, show, watch)
        return tour.below(Entry(first, [seat.start for seat in seats]))


class _Tour:
    def __init__(self, game: Sequences, seats: list[Seat], show: Show, watch: Watch | None) -> None:
        self._game, self._seats, self._show, self._watch = game, seats, show, watch
        self._done = 0  # states that have been read or skipped

    def below(self, entry: Entry) -> Earnings:
        if entry.part is self._game:
            return self._visit_whole(entry)
        path = [self._visit(entry)]
        found: Earnings | None = None
        while path:
            try:
                later = next(path[-1]) if found is None else path[-1].send(found)
            except StopIteration as stop:
                found = stop.value
                path.pop()
            else:
                found = None
                path.append(self._visit(later))
        for seat in self._seats:
            seat.finish()
        assert found is not None
        return found

    def _visit(self, entry: Entry) -> _Visit:
        form, exits = entry.part.form, entry.part.exits()
        ahead = list(itertools.islice(exits, 1))
        plans, reaches = zip(*(self._read(entry, p, bool(ahead)) for p in (0, 1)), strict=True)
        payoffs = [np.empty(len(plan)) for plan in plans]
        _for_both(lambda p: form.product(p, plans[1 - p], payoffs[p]), form.work)
        value = _dot(plans[0], payoffs[0])
        for part, lasts in itertools.chain(ahead, exits):
            entering = [own.at(last) for own, last in zip(reaches, lasts, strict=True)]
            if not any(own.by_member for own in entering):
                self._done += part.num_states_below
                continue
            below = yield Entry(part, entering)
            value += below.value
            for player in (0, 1):
                np.add.at(payoffs[player], lasts[player], below.responses[player])
        _for_both(lambda p: form.treeplexes[p].maximise(payoffs[p]), form.work)
        pairs = zip(payoffs, form.treeplexes, strict=True)
        return Earnings(value, [own[: treeplex.num_inputs].copy() for own, treeplex in pairs])

    def _visit_whole(self, entry: Entry) -> Earnings:
        """Measures a whole form. Only one vector of the larger player is held at a time."""
        form, responses = entry.part.form, [np.empty(0)] * 2
        large = int(form.treeplexes[1].num_sequences > form.treeplexes[0].num_sequences)
        small = 1 - large
        payoffs = payoffs_against(form, small, self._read(entry, large, False)[0])
        self._seats[large].finish()
        plan = self._read(entry, small, False)[0]
        self._seats[small].finish()
        value = (-1.0 if small else 1.0) * _dot(plan, payoffs)
        responses[small] = form.treeplexes[small].maximise(payoffs).copy()
        del payoffs
        payoffs = payoffs_against(form, large, plan)
        responses[large] = form.treeplexes[large].maximise(payoffs).copy()
        return Earnings(value, responses)

    def _read(self, entry: Entry, player: int, goes_on: bool) -> tuple[Floats, Reaches]:
        first, count = self._done, entry.part.size(player)[0]
        self._done += count
        with stretch(self._show, first, count):
            read = self._seats[player].read(entry.part, entry.reaches[player], self._done, goes_on)
        if self._watch is not None:
            self._watch(player, read[0])
        return read


def _for_both(step: Callable[[int], object], work: float) -> None:
    count = min(threads.num_parts(work), 2)
    threads.run(lambda first: [step(player) for player in range(first, 2, count)], count)


def _dot(plan: Floats, payoffs: Floats) -> float:
    return float(np.einsum("i,i", plan, payoffs))  # BLAS would leave its threads spinning.
