"""The double oracle (McMahan, Gordon and Blum, 2003): PSRO with exact best responses.

Each player has a population of plans, at first the uniform one. An iteration solves the matrix game
between the populations, and adds each player's best response to the opponent's mixture. Once
neither is new, the mixtures are an equilibrium of the whole game.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from openspiel_hsvi.algorithms.baselines.fictitious_play import oracle
from openspiel_hsvi.lp.bilinear import matrix_equilibrium
from openspiel_hsvi.problems.sequence_game import SequenceFormGame
from openspiel_hsvi.runtime.arrays import Floats


def double_oracle(form: SequenceFormGame) -> Iterator[list[Floats]]:
    """Yields the equilibrium of each restricted game."""
    x, y = (own.uniform() for own in form.treeplexes)
    populations = [sparse.csr_array(plan[None]) for plan in (x, y)]  # a row for each plan
    payoffs = np.array([[x @ form.gradient(0, y)]])
    known: set[tuple[int, bytes]] = set()
    while True:
        mixtures = matrix_equilibrium(payoffs)
        plans = [mixtures[p] @ populations[p] for p in (0, 1)]
        yield plans
        count = len(known)
        for p in (0, 1):
            response = oracle(form, p, plans[1 - p])
            if (key := (p, np.flatnonzero(response).tobytes())) not in known:
                known.add(key)
                conceded = populations[1 - p] @ form.gradient(1 - p, response)
                payoffs = np.c_[payoffs, conceded] if p else np.r_[payoffs, -conceded[None]]
                populations[p] = sparse.vstack([populations[p], sparse.csr_array(response[None])])
        if len(known) == count:
            return
