"""One side of Battleship: what a player's shots do to each fleet that the other may have placed."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask

OUTCOMES = "WHS"  # water, a hit, and a ship that has sunk


class Salvo(NamedTuple):
    """One player's shots so far, and the fleets that fit what it was told of them."""

    shots: tuple[int, ...]
    fleets: Ints
    damage: Floats  # to each of those fleets


class Aim(NamedTuple):
    """Each next shot of a salvo. The arrays are (fleets, shots)."""

    salvo: Salvo
    menu: tuple[int, ...]
    outcomes: Ints
    damage: Floats
    is_sunk: Mask  # the whole fleet

    def continuations(self) -> Iterator[tuple[int, int, Ints, Salvo]]:
        """Each choice and outcome after which the game goes on, with the fleets that are left."""
        shots, fleets, _ = self.salvo
        for choice, outcome in itertools.product(range(len(self.menu)), range(len(OUTCOMES))):
            fit = np.flatnonzero((self.outcomes[:, choice] == outcome) & ~self.is_sunk[:, choice])
            if len(fit):
                longer = Salvo((*shots, self.menu[choice]), fleets[fit], self.damage[fit, choice])
                yield choice, outcome, fit, longer


class Sea:
    def __init__(self, game: pyspiel.Game) -> None:
        parameters = game.get_parameters()
        self._width, self.may_repeat = parameters["board_width"], parameters["allow_repeated_shots"]
        self.num_cells = self._width * parameters["board_height"]
        self.num_shots = parameters["num_shots"]
        self.sizes = np.array(parameters["ship_sizes"].strip(" []").split(";"), np.int64)
        self._values = np.array(parameters["ship_values"].strip(" []").split(";"), np.float64)

    def covered(self, fleets: Ints) -> Mask:
        """(fleets, ships, cells) An action places a ship across or down from its first cell."""
        kinds, corners = np.divmod(fleets, self.num_cells)
        strides = np.where(kinds == 1, 1, self._width)[..., None]
        steps, rests = np.divmod(np.arange(self.num_cells) - corners[..., None], strides)
        return (rests == 0) & (steps >= 0) & (steps < self.sizes[:, None])

    def aim(self, covered: Mask, salvo: Salvo) -> Aim:
        cells, is_shot = covered[salvo.fleets], np.zeros(self.num_cells, bool)
        is_shot[list(salvo.shots)] = True
        menu = np.flatnonzero(~is_shot | self.may_repeat)
        hits = (cells & is_shot).sum(axis=2)[..., None] + (cells & ~is_shot)[..., menu]
        is_sunk, is_hit = hits == self.sizes[:, None], cells[..., menu]
        outcomes = is_hit.sum(axis=1) + (is_hit & is_sunk).sum(axis=1)
        damage = (is_sunk * self._values[:, None]).sum(axis=1)
        return Aim(salvo, tuple(menu.tolist()), outcomes, damage, is_sunk.all(axis=1))
