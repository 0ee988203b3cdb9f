"""The open game behind a phantom game, and its symmetries.

The players take turns to *try* a cell. An empty one gets the player's stone. At an occupied one the
try *fails*: the player tries again in the classical game, and loses its turn in the abrupt one. A
set of cells is a bit mask. Whether a stone ends the game depends only on its player's stones.
"""

from typing import NamedTuple

import numpy as np

from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask

# A board with more symmetries is so simple that it needs none.
_MOST_SYMMETRIES = 32


class Ends(NamedTuple):
    """The ways in which one player's stone ends the game with a payoff, after so many stones."""

    mover: int
    counts: tuple[int, int]  # of each player's stones before it
    boards: Ints  # (ends, 3) each player's stones before it, and its cell
    payoffs: Floats  # player 0's


class OpenBoard(NamedTuple):
    """The open game: the rules as they are to someone who sees all the stones."""

    size: int
    is_abrupt: bool
    goes_on: Mask  # (2, masks) whether play goes on when a player has these, if a cell is empty
    ends: list[Ends]


def positions(size: int) -> tuple[Ints, Ints]:
    """All pairs of disjoint masks. A pair's number has the digit 1 or 2 for each of their cells."""
    first = second = np.zeros(1, np.int64)
    for cell in range(size):
        first = np.concatenate([first, first | 1 << cell, first])
        second = np.concatenate([second, second, second | 1 << cell])
    return first, second


def cells_of(masks: Ints, size: int) -> Ints:
    """(masks, cells) The cells of masks that have equally many."""
    return (masks[:, None] >> np.arange(size) & 1).nonzero()[1].reshape(len(masks), -1)


def mapped(masks: Ints, images: Ints) -> Ints:
    """The masks with each cell replaced by its image."""
    return (masks[..., None] >> np.arange(len(images)) & 1) @ (1 << images)


def images_of(boards: Ints, symmetry: Ints) -> Ints:
    """A number for the image of each of the `boards` of some `Ends`."""
    size, stones = len(symmetry), mapped(boards[:, :2], symmetry)
    return (stones[:, 0] << size | stones[:, 1]) * size + symmetry[boards[:, 2]]


def symmetries(board: OpenBoard) -> Ints:
    """(symmetries, cells) The permutations that change no end and no payoff, the identity first."""
    found, pending = list[Ints](), [np.zeros(0, np.int64)]
    while pending and len(found) <= _MOST_SYMMETRIES:
        images = pending.pop()
        masks = np.arange(1 << len(images))
        if not np.array_equal(board.goes_on[:, masks], board.goes_on[:, mapped(masks, images)]):
            continue
        if len(images) == board.size:
            found.append(images)
        free = sorted(set(range(board.size)) - set(images.tolist()), reverse=True)
        pending += [np.append(images, cell) for cell in free]
    if len(found) > _MOST_SYMMETRIES:
        return np.array(found[:1])
    return np.array([images for images in found if _keeps_ends(board, images, found[0])])


def _keeps_ends(board: OpenBoard, symmetry: Ints, identity: Ints) -> bool:
    def listed(ends: Ends, images: Ints) -> list[tuple[int, float]]:
        return sorted(zip(images_of(ends.boards, images).tolist(), ends.payoffs, strict=True))

    return all(listed(ends, symmetry) == listed(ends, identity) for ends in board.ends)
