"""A phantom game with its symmetries folded, in which CFR has fewer sequences to go over."""

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.sequence_form.form import FormRequest
from openspiel_hsvi.sequence_form.phantom.form import Outline, PhantomForm
from openspiel_hsvi.sequence_form.phantom.views import orbits


class FoldedForm:
    """A `Form` whose sequences are orbits. A plan shares each one's reach among its members.

    Some equilibrium is symmetric, so the value is that of the whole game.
    """

    def __init__(self, whole: Outline, folded: Outline, request: FormRequest) -> None:
        self._form = PhantomForm(folded, request)
        self.treeplexes, self.work = self._form.treeplexes, self._form.work
        self._orbits = [orbits(whole.views[p], folded.views[p], p) for p in (0, 1)]
        self._sizes = [np.bincount(own).astype(np.uint8) for own in self._orbits]

    def product(self, player: int, plan: Floats, out: Floats) -> None:
        self._form.product(player, plan / self._sizes[1 - player], out)
        out /= self._sizes[player]

    def unfolded(self, player: int, weights: NDArray) -> NDArray:
        """The weights of the same strategy in the whole game."""
        return (weights / self._sizes[player])[self._orbits[player]]
