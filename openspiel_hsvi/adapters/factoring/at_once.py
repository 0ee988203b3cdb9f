"""All the outcomes of a state's joint actions, with the loops in C where they can be."""

import itertools
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from openspiel_hsvi.adapters.factoring.game import Joint

TERMINAL = int(pyspiel.PlayerId.TERMINAL)
_CHANCE = int(pyspiel.PlayerId.CHANCE)


class Outcomes(NamedTuple):
    """A decision or an end for each, in the order of the joint actions."""

    afters: list[pyspiel.State]
    movers: list[int]
    places: Any  # of the joint actions
    probabilities: list[float]
    chances: Sequence[tuple[int, ...]]


def outcomes_at_once(state: pyspiel.State, joints: list[Joint]) -> Outcomes:
    """For OpenSpiel's own games, since nothing is checked and no limit is looked at."""
    kind, count = pyspiel.State, len(joints)
    if state.is_simultaneous_node():
        afters = list(map(kind.clone, itertools.repeat(state, count)))
        deque(map(kind.apply_actions, afters, joints), 0)
    else:
        afters = list(map(state.child, map(max, joints)))
    movers = list(map(kind.current_player, afters))
    if _CHANCE not in movers:
        return Outcomes(afters, movers, np.arange(count), [1.0] * count, [()] * count)
    rows: list[Any] = [(after, place, 1.0, ()) for place, after in enumerate(afters)]
    while _CHANCE in movers:
        earlier, rows = rows, []
        for mover, row in zip(movers, earlier, strict=True):
            if mover != _CHANCE:
                rows.append(row)
                continue
            after, place, reach, chance = row
            for action, share in after.chance_outcomes():
                if share > 0:
                    rows.append((after.child(action), place, reach * share, (*chance, action)))
        reached, places, probabilities, chances = zip(*rows, strict=True)
        movers = list(map(kind.current_player, reached))
    return Outcomes(list(reached), movers, places, list(probabilities), chances)
