"""Many mixes of cuts at one stage, carried down together as `strategy.carry` carries one.

Each path through the graph has a mix of its own, so there may be nearly as many as histories.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.algorithms.hsvi.cuts.cut import AnyCut
from openspiel_hsvi.runtime.arrays import Floats, Ints, offsets, ranges, sum_by


class Links(NamedTuple):
    """The continuations of some cuts, by successor."""

    starts: Ints  # (successors + 1,)
    origins: Ints  # (links,) a place in the mixes' cuts
    targets: Ints  # (links,) a place in `cuts`
    weights: Floats  # (links,)
    cuts: list[AnyCut]


@dataclass(frozen=True, eq=False)
class Mixes:
    """Each row has the total 1."""

    cuts: list[AnyCut]
    shares: Floats  # (mixes, cuts)
    uniform: Floats  # (mixes, inputs)
    num_successors: int

    @cached_property
    def plans(self) -> Floats:
        """(mixes, sequences), without the uniform play."""
        return self.shares @ np.array([cut.plan for cut in self.cuts])

    @cached_property
    def given_up(self) -> Floats:
        """(mixes, ports) the reach that the cuts leave to uniform play."""
        return self.shares @ np.array([cut.uniform for cut in self.cuts])

    @cached_property
    def links(self) -> Links:
        numbers: dict[AnyCut, int] = {}
        targets = [numbers.setdefault(own, len(numbers)) for cut in self.cuts for own in cut.cuts]
        origins = np.arange(len(self.cuts)).repeat([len(cut.weights) for cut in self.cuts])
        successors = np.concatenate([cut.successors for cut in self.cuts]).astype(np.int64)
        weights, order = np.concatenate([cut.weights for cut in self.cuts]), successors.argsort()
        starts = offsets(np.bincount(successors, minlength=self.num_successors))
        later = np.array(targets, np.int64)[order]
        return Links(starts, origins[order], later, weights[order], list(numbers))

    def continued(self, mixes: Ints, successors: Ints) -> tuple[list[AnyCut], Floats]:
        """The cuts with which some mixes go on, each in one successor, and a row for each."""
        links = self.links
        counts = links.starts[successors + 1] - links.starts[successors]
        rows, taken = np.arange(len(mixes)).repeat(counts), ranges(links.starts[successors], counts)
        parts = self.shares[mixes[rows], links.origins[taken]] * links.weights[taken]
        rows, targets, parts = rows[parts > 0], links.targets[taken[parts > 0]], parts[parts > 0]
        is_used = np.bincount(targets, minlength=len(links.cuts)) > 0
        cuts = [links.cuts[k] for k in np.flatnonzero(is_used).tolist()]
        places = rows * len(cuts) + (is_used.cumsum() - 1)[targets]
        return cuts, sum_by(places, parts, len(mixes) * len(cuts)).reshape(len(mixes), len(cuts))
