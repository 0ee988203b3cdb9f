"""Fictitious play (Brown, 1951) in the extensive form (Heinrich, Lanctot and Silver, 2015).

Each plan is the mean of uniform play and of the best responses to the opponent's earlier means:

    x' = x + (best response to y - x) / (t + 1).
"""

import itertools
from collections.abc import Iterator

from openspiel_hsvi.problems.sequence_game import SequenceFormGame
from openspiel_hsvi.runtime.arrays import Floats

_ROUNDING = 1e-13


def fictitious_play(form: SequenceFormGame, alternating: bool = False) -> Iterator[list[Floats]]:
    """If the players alternate, player 1 responds to player 0's new mean."""
    plans = [own.uniform() for own in form.treeplexes]
    for t in itertools.count(1):
        seen = plans if alternating else plans.copy()
        for p in (0, 1):
            plans[p] = plans[p] + (oracle(form, p, seen[1 - p]) - plans[p]) / (t + 1)
        yield plans


def oracle(form: SequenceFormGame, player: int, opposing_plan: Floats) -> Floats:
    """The player's best response. Ties go to the first action, however they are rounded."""
    gradient = form.gradient(player, opposing_plan)
    return form.treeplexes[player].best_response(gradient, _ROUNDING * form.scale)
