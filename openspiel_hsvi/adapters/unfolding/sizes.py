"""The sizes of the sequence forms of built-in games that are too large to be built."""

import itertools
import math
import random
from collections.abc import Callable
from functools import partial

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring import builtin
from openspiel_hsvi.adapters.factoring.game import FactoredGame
from openspiel_hsvi.adapters.unfolding import battleship, goofspiel
from openspiel_hsvi.adapters.unfolding.salvos import OUTCOMES, Sea
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask
from openspiel_hsvi.runtime.budget import VAST, Budget
from openspiel_hsvi.runtime.sampling import Family, estimated_size
from openspiel_hsvi.sequence_form.form import Estimate, Size

# Battleship is sampled by so many fleets, and by about so many shots at them in all.
_FLEETS, _SHOTS = 2000, 1500


def estimate_for(game: FactoredGame, budget: Budget) -> Estimate | None:
    """What sizes the game without stepping its world states, if anything does."""
    size = _SIZES.get(type(game.factoring))
    return size and partial(size, game.game, budget)


def _of_dice(game: pyspiel.Game, budget: Budget) -> Size:
    """Any set of bids can be made, and all but the empty one can be called."""
    parameters = game.get_parameters()
    count, sides = parameters["numdice"], parameters["dice_sides"]
    hands, num_bids = math.comb(count + sides - 1, count), 2 * count * sides
    states = hands * 2.0**num_bids if num_bids < math.log2(VAST) else math.inf
    return Size(2 * (states - hands + 1), states)


def _of_liars_poker(game: pyspiel.Game, budget: Budget) -> Size:
    """A bid is raised or challenged. Its bidder then ends the game, or bids again just once."""
    # The (sequences, states) that follow a higher bid than the one at hand, as a bid or a rebid.
    bids, rebids = np.zeros(2), np.zeros(2)
    for higher in range(num_bids := 2 * game.hand_length * game.num_digits):
        reply = np.array([1 + higher, 1]) + bids
        bids, rebids = bids + reply + np.array([1 + higher, 1]) + rebids, rebids + reply
    sequences, states = float(game.num_digits**game.hand_length) * (bids + np.array([num_bids, 1]))
    return Size(2 + sequences, states)


def _of_blind_goofspiel(game: pyspiel.Game, budget: Budget) -> Size | None:
    """A player knows the prizes so far, its own cards, and which of them won, tied and lost."""
    parameters = game.get_parameters()
    size, is_random = parameters["num_cards"], parameters["points_order"] == "random"
    turns = min(size - 1, size if parameters["num_turns"] < 0 else parameters["num_turns"])

    def expand(past: tuple[tuple[int, int], ...]) -> Family:
        left = sorted(set(range(size)) - {card for card, _ in past})
        ways = itertools.product(left if len(past) + 1 < turns else (), (-1, 0, 1))
        later = [own for own in ((*past, way) for way in ways) if _can_happen(own, size)]
        orders = float(min(math.perm(size, len(past) + 1), VAST)) if is_random else 1.0
        return Family(2 * orders * np.array([len(left), 1]), len(later), later.__getitem__)

    with np.errstate(over="ignore"):
        found = estimated_size((), expand, budget)
    if found is None:
        return None
    return Size(2 + found[0], found[1], goofspiel.core_bytes(size) if turns == size - 1 else 0.0)


def _can_happen(past: tuple[tuple[int, int], ...], size: int) -> bool:
    """Whether the opponent has a card for each result: a low one to lose, a high one to win."""
    free = sorted(set(range(size)) - {card for card, result in past if result == 0})
    won, lost = (sorted(card for card, result in past if result == side) for side in (1, -1))
    return all(map(int.__lt__, free, won)) and all(map(int.__gt__, free[::-1], lost[::-1]))


def _of_battleship(game: pyspiel.Game, budget: Budget) -> Size | None:
    """A player knows its fleet, the opponent's shots, and its own shots with their outcomes."""
    sea = Sea(game)
    fleets: dict[tuple[int, ...], None] = {}

    def expand(fleet: tuple[int, ...]) -> Family:
        if len(fleet) == len(sea.sizes):
            fleets[fleet] = None
            return Family(np.array([1, 0, 0]), 0, fleet.__getitem__)
        menu = battleship.places(game, fleet)
        return Family(np.array([0, len(menu), 1]), len(menu), lambda k: (*fleet, menu[k]))

    if (found := estimated_size((), expand, budget)) is None:
        return None
    generator = random.Random(0)
    covered = sea.covered(np.array(generator.sample(list(fleets), min(len(fleets), _FLEETS))))
    turns = min(sea.num_shots, _SHOTS)
    draw = generator.choices if sea.may_repeat else generator.sample
    turns = turns if sea.may_repeat else min(turns, sea.num_cells)
    shots = [draw(range(sea.num_cells), k=turns) for _ in range(_SHOTS // turns)]
    afloat, outcomes = np.mean([_after_shots(covered, sea.sizes, own) for own in shots], axis=0).T
    widths = sea.num_cells - np.arange(turns) * (not sea.may_repeat)
    if np.log10(widths).sum() > math.log10(VAST) / 2.5:
        return Size(math.inf, math.inf)
    orders = np.append(1.0, widths.cumprod(dtype=float))
    salvos, faced = orders * outcomes, orders * afloat * found[0]
    # Player 1 has faced one more shot than it has fired.
    states = salvos[:-1] * (faced[:-1] + faced[1:])
    nodes = salvos[:-1] @ (salvos[:-1] + salvos[1:])
    extra = battleship.BYTES_PER_NODE * nodes + battleship.BYTES_PER_FLEET * faced.sum()
    return Size(2 + 2 * found[1] + widths @ states, 2 * found[2] + states.sum(), extra)


def _after_shots(covered: Mask, sizes: Ints, shots: list[int]) -> Floats:
    """Before and after each shot: the share of the fleets afloat, and the outcomes they show."""
    hits, classes = np.zeros(covered.shape[:2], np.int64), np.zeros(len(covered), np.int64)
    rows = [(1.0, 1)]
    for turn, cell in enumerate(shots):
        is_hit = covered[:, :, cell]
        hits += is_hit * (cell not in shots[:turn])
        seen = (is_hit * (1 + (hits == sizes))).sum(axis=1)
        classes = np.unique(classes * len(OUTCOMES) + seen, return_inverse=True)[1]
        is_afloat = (hits < sizes).any(axis=1)
        rows.append((is_afloat.mean(), len(np.unique(classes[is_afloat]))))
    return np.array(rows)


_SIZES: dict[type, Callable[[pyspiel.Game, Budget], Size | None]] = {
    builtin.LiarsDice: _of_dice,
    builtin.LiarsPoker: _of_liars_poker,
    builtin.BlindGoofspiel: _of_blind_goofspiel,
    builtin.Battleship: _of_battleship,
}
