"""The size of a game's tree, without walking it."""

import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import pyspiel

from openspiel_hsvi.adapters.hooks import VastDeal, built_in, is_general
from openspiel_hsvi.adapters.identity import unwrapped
from openspiel_hsvi.adapters.information import IDLE
from openspiel_hsvi.adapters.playing import outcomes_of, vast_deal_at
from openspiel_hsvi.runtime.budget import Budget, counted
from openspiel_hsvi.runtime.errors import TooLarge, shortened
from openspiel_hsvi.runtime.sampling import Family, estimated_size, sizes_by_depth

# For each round of sampling: the states kept at each depth, and the factor by which its estimate
# must miss the limit to be believed. The walk's exact count settles the closest calls.
_ROUNDS = ((16, 100.0), (256, 4.0), (4096, 1.05))

# The outcomes of a chance node that count.
Outcomes = Callable[[pyspiel.State], Sequence[int]]


def too_large(
    name: str, max_histories: int, histories: float | None = None, game: pyspiel.Game | None = None
) -> TooLarge:
    """The refusal of a large tree. `histories` is an estimate of its size."""
    evidence = f" ({counted(histories)} in all)" if histories and histories > max_histories else ""
    way_out = (
        "Choose smaller parameters, raise --max-histories (max_histories=), or use hsvi or a CFR "
        "method with a --factoring that covers it. The built-in ones have size limits: see "
        "docs/factorings.md."
    )
    if game is not None and is_general(game):  # No factoring covers it.
        way_out = "Choose smaller parameters, or raise --max-histories (max_histories=)."
    elif game is not None and built_in(unwrapped(game)) is not None:
        way_out = (
            "Choose smaller parameters, if it has any, or raise --max-histories (max_histories=). "
            "With its built-in --factoring, hsvi, the CFR methods and evaluate need no tree."
        )
    return TooLarge(
        f"{shortened(name)} is too large: its tree has more than the limit of {max_histories:,} "
        f"histories{evidence}. {way_out}"
    )


class _Deals(Sequence[int]):
    """Random outcomes in place of a vast deal's, which are slow to list."""

    def __init__(self, deal: VastDeal) -> None:
        self._deal = deal

    def __len__(self) -> int:
        return self._deal.num_deals

    def __getitem__(self, place: Any) -> Any:
        return self._deal.draw(random.Random(range(len(self))[place]))


def possible_outcomes(state: pyspiel.State) -> Sequence[int]:
    """The outcomes of positive probability. A game may list others that it cannot apply."""
    if (deal := vast_deal_at(state)) is not None:
        return _Deals(deal)
    return [action for action, chance in outcomes_of(state) if chance != 0]


def listed_outcomes(state: pyspiel.State) -> list[int]:
    return [action for action, _ in state.chance_outcomes()]


def is_beyond(
    game: pyspiel.Game, limit: float, budget: Budget, outcomes: Outcomes = possible_outcomes
) -> bool:
    """Whether random probes leave no doubt that the tree has more histories than that."""
    estimates: list[float] = []
    for width, margin in _ROUNDS:
        estimate = estimate_histories(game, width, limit * margin, budget, outcomes)
        estimates.append(estimate)
        # In a regular tree the rounds agree, and the estimate can be trusted closer to the limit.
        is_agreed = len(estimates) == len(_ROUNDS) and (
            min(estimates) - 3 * (max(estimates) - min(estimates)) > limit + 0.5
        )
        if is_agreed or estimate > limit * margin:
            return True
        if estimate < limit / margin:
            break
    return False


def whole_size(game: pyspiel.Game, budget: Budget) -> float | None:
    """The estimated number of histories, for a refusal. None if that takes too long."""
    below = estimated_size(game.new_initial_state(), partial(_family, possible_outcomes), budget)
    return None if below is None else 1 + float(below)


def estimate_histories(
    game: pyspiel.Game,
    width: int,
    enough: float,
    budget: Budget,
    outcomes: Outcomes = possible_outcomes,
) -> float:
    """Estimates the size of the turn-based tree, and stops once it has `enough`."""
    for total in estimates_by_depth(game, width, budget, outcomes):
        if total > enough:
            break
    return total


def estimates_by_depth(
    game: pyspiel.Game, width: int, budget: Budget, outcomes: Outcomes = possible_outcomes
) -> Iterator[float]:
    """The estimated number of histories down to each depth, the last one being the whole tree."""
    budget.check()
    root = game.new_initial_state()
    for below in sizes_by_depth(root, partial(_family, outcomes), width, budget):
        yield 1 + float(below)


def _family(outcomes: Outcomes, state: pyspiel.State) -> Family:
    """A state's children. Their size includes the histories halfway through a joint move."""
    if state.is_terminal():
        return Family(0, 0, state.child)
    if state.is_simultaneous_node():
        actions = [state.legal_actions(player) or [IDLE] for player in range(state.num_players())]
    else:
        actions = [outcomes(state) if state.is_chance_node() else state.legal_actions()]
    counts = list(itertools.accumulate(map(len, actions), int.__mul__))
    return Family(sum(counts), counts[-1], partial(_child, state, actions))


def _child(state: pyspiel.State, actions: list[Sequence[int]], branch: int) -> pyspiel.State:
    if len(actions) == 1 and not state.is_simultaneous_node():
        return state.child(actions[0][branch])
    child, joint = state.clone(), []
    for own in reversed(actions):
        branch, place = divmod(branch, len(own))
        joint.append(own[place])
    child.apply_actions(joint[::-1])
    return child
