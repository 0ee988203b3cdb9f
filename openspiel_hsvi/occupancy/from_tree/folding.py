"""Folding a game along its symmetries, such as poker's suits.

Sequences and states fall into *orbits*, so that the members of one meet each other orbit with the
same payoffs and the same links: an equitable partition (Grohe et al., 2014).
Against a strategy that is constant on orbits, the members of an orbit then earn the same. So a best
response gains nothing by telling them apart, and one member of each orbit will do. What a strategy
guarantees in the folded game, it guarantees against every opponent in the whole, symmetric or not.

Colour refinement proposes the orbits, and the entries decide.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from openspiel_hsvi.occupancy.from_tree.merge import TOLERANCE, magnitude
from openspiel_hsvi.runtime.arrays import Floats, Ints, Sparse, offsets
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.sequence_form.colours import Colouring, Colours, stabilise
from openspiel_hsvi.sequence_form.treeplex import SequenceForm, Treeplex, inverse

# A round carries a difference across one payoff. Few games need more than five.
_MAX_ROUNDS = 40
# Folding is given up once the orbits are this share of the sequences.
_LEAST_GAIN = 0.95
_BYTES_PER_ENTRY = 100


@dataclass(frozen=True, slots=True)
class Folding:
    """A folded game, and for each player, the orbit of each sequence of the whole."""

    form: SequenceForm
    orbits: tuple[Ints, ...]
    # For each orbit: the share of its weight that each member at one state gets.
    shares: tuple[Floats, ...]

    @classmethod
    def identity(cls, form: SequenceForm) -> "Folding":
        sizes = [treeplex.num_sequences for treeplex in form.treeplexes]
        return cls(form, tuple(map(np.arange, sizes)), tuple(map(np.ones, sizes)))

    def unfolded(self, player: int, weights: Floats) -> Floats:
        """The weights of the symmetric strategy that those in the folded game stand for."""
        if (self.shares[player] < 1).any():  # Uniform play over orbits is not uniform over actions.
            weights = self.form.treeplexes[player].behaviour(weights) * self.shares[player]
        return weights[self.orbits[player]]


def fold(form: SequenceForm, budget: Budget) -> Folding:
    """The game folded as far as colour refinement can, or as it is."""
    colouring = _stable_colouring(form, budget)
    return (colouring and folded_by(form, colouring, budget)) or Folding.identity(form)


def _stable_colouring(form: SequenceForm, budget: Budget) -> Colouring | None:
    colouring = Colouring(form, form.payoffs.values / magnitude(form))
    for states, treeplex in zip(colouring.states, form.treeplexes, strict=True):
        states[:] = treeplex.times
    is_stable = stabilise(colouring.refine, colouring.sequences, _MAX_ROUNDS, _LEAST_GAIN, budget)
    return colouring if is_stable else None


def folded_by(form: SequenceForm, colouring: Colouring, budget: Budget) -> Folding | None:
    """The game with one orbit for each colour. None if the colours are not equitable."""
    budget.afford(_BYTES_PER_ENTRY * len(form.payoffs.rows))
    sides = []
    for parts in zip(form.treeplexes, colouring.sequences, colouring.states, strict=True):
        if (side := _folded_treeplex(*parts)) is None:
            return None
        sides.append(side)
    treeplexes, orbits, shares = zip(*sides, strict=True)
    if (sums := _quotient(form.payoffs, *orbits)) is None:
        return None
    budget.check()
    if _quotient(form.payoffs.transposed(), *orbits[::-1]) is None:
        return None
    # A folded sequence's weight is spread over the members that one pure strategy can choose from.
    first, second = map(_path_products, treeplexes, shares)
    values = sums.values * (np.bincount(orbits[0]) * first)[sums.rows] * second[sums.columns]
    return Folding(SequenceForm(treeplexes, sums._replace(values=values)), orbits, shares)


def _folded_treeplex(
    treeplex: Treeplex, sequences: Colours, states: Colours
) -> tuple[Treeplex, Ints, Floats] | None:
    """A folded treeplex, each sequence's orbit, and each orbit's share."""
    (orbits, firsts), (state_orbits, first_states) = _orbits(sequences), _orbits(states)
    # The first member of an orbit is then at the first member of its state's orbit.
    rows = np.concatenate([[0], 1 + state_orbits])
    links = treeplex.constraints()
    for matrix in (links.select(links.values > 0), links.select(links.values < 0)):
        if _quotient(matrix, rows, orbits) is None:
            return None
        if _quotient(matrix.transposed(), orbits, rows) is None:
            return None
    owners = rows[treeplex.owners()[firsts]]
    starts = offsets(np.bincount(owners))[1:]
    folded = Treeplex(orbits[treeplex.parents[first_states]], starts, treeplex.times[first_states])
    return folded, orbits, np.bincount(rows)[owners] / np.bincount(orbits)


def _orbits(colours: Colours) -> tuple[Ints, Ints]:
    """The orbit of each member, and the first member of each orbit, in the members' order."""
    _, firsts, orbits = np.unique(colours, return_index=True, return_inverse=True)
    order = firsts.argsort()
    return inverse(order)[orbits], firsts[order]


def _quotient(matrix: Sparse, rows: Ints, columns: Ints) -> Sparse | None:
    """What a row of each orbit sums to over each orbit of columns. None if its rows differ."""
    places, shape = (matrix.rows, columns[matrix.columns]), (len(rows), int(columns.max()) + 1)
    # The imaginary part sums the terms' sizes, which rounding follows.
    sums = sparse.csr_array((matrix.values + 1j * np.abs(matrix.values), places), shape)
    quotient = sums[np.unique(rows, return_index=True)[1]]
    expected = quotient[rows]
    if not (
        np.array_equal(expected.indptr, sums.indptr)
        and np.array_equal(expected.indices, sums.indices)
        and (np.abs(expected.data.real - sums.data.real) <= TOLERANCE * sums.data.imag).all()
    ):
        return None
    owners = np.arange(quotient.shape[0]).repeat(np.diff(quotient.indptr))
    result = Sparse(owners, quotient.indices.astype(np.int64), quotient.data.real)
    return result.select(np.abs(result.values) > TOLERANCE * quotient.data.imag)


def _path_products(treeplex: Treeplex, shares: Floats) -> Floats:
    """For each sequence, the product of the shares on the way to it."""
    parents = np.concatenate([[0], treeplex.parents.repeat(treeplex.num_actions)])
    while parents.any():  # Each round doubles the part of the way that is covered.
        shares, parents = shares * shares[parents], parents[parents]
    return shares
