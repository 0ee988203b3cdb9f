"""A player's treeplex as users see it: checked arguments, and the steps of first-order methods."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.compiled import kernel
from openspiel_hsvi.runtime.errors import InputError, require_positive
from openspiel_hsvi.sequence_form.treeplex import Treeplex

_FLOAT, _ROOT = np.dtype(np.float64), np.ones(1)


class PlayerTreeplex:
    """One player's information states and sequences, as `SequenceFormGame.treeplexes` has them.

    Sequence 0 is the empty one, and each other is one action at one state. State k has the
    sequences `starts[k]:starts[k + 1]`, and follows the sequence `parents[k]`. A state comes after
    the state of its parent, so a loop over the states goes down the tree.

    Plans, behaviours and gradients have an entry for each sequence. The methods return new arrays,
    and never write to their arguments.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> form = hsvi.SequenceFormGame([[2, -1], [-1, 1]])
        >>> first, second = form.treeplexes
        >>> first.best_response(form.gradient(0, second.uniform())).tolist()
        [1.0, 1.0, 0.0]
    """

    def __init__(self, treeplex: Treeplex) -> None:
        self._treeplex, self._size = treeplex, treeplex.num_sequences

    @property
    def num_states(self) -> int:
        """The number of the player's information states."""
        return self._treeplex.num_states

    @property
    def num_sequences(self) -> int:
        """The number of the player's sequences, with the empty one."""
        return self._size

    @property
    def parents(self) -> Ints:
        """For each state, the player's last sequence before it. The array is read-only."""
        return _read_only(self._treeplex.parents)

    @property
    def starts(self) -> Ints:
        """Each state's first sequence, and then `num_sequences`. The array is read-only."""
        return _read_only(self._treeplex.starts)

    @property
    def sizes(self) -> Ints:
        """For each state, the number of its actions. The array is read-only."""
        return _read_only(self._sizes)

    @cached_property
    def depth(self) -> int:
        """The most choices that the player makes in one play. A forced move is none."""
        return _depth(self._treeplex.parents, self._treeplex.starts, np.zeros(self._size, np.int32))

    def uniform(self) -> Floats:
        """The plan that plays the actions of each state with equal probability.

        Returns:
            The realisation plan.
        """
        return self._treeplex.plan(_ROOT, np.zeros(self._size))

    def plan(self, behaviour: ArrayLike) -> Floats:
        """The realisation plan of a behaviour.

        Args:
            behaviour: For each sequence, the probability of its last action, or a weight in
                proportion to that. A negative weight counts as 0, as in regret matching, and a
                state without any weight is played uniformly.

        Returns:
            For each sequence, the product of the probabilities of its actions.
        """
        return self._treeplex.plan(_ROOT, vector("the behaviour", behaviour, self._size))

    def behaviour(self, plan: ArrayLike) -> Floats:
        """The behaviour of a realisation plan.

        Args:
            plan: A plan, or any weights of the sequences. A negative one counts as 0.

        Returns:
            For each sequence, the probability of its last action, and 1 for the empty one. A state
            that the plan never reaches is played uniformly.
        """
        behaviour = np.empty(self._size)
        _normalise(self._treeplex.starts, vector("the plan", plan, self._size), behaviour)
        return behaviour

    def best_response(self, gradient: ArrayLike, tolerance: float = 0.0) -> Floats:
        """The pure plan x with the largest `gradient @ x`. Of equal actions it takes the first.

        Args:
            gradient: What each sequence earns, as from `SequenceFormGame.gradient`.
            tolerance: Actions count as equal to a state's best if they earn at most so much less.

        Returns:
            The realisation plan, of zeros and ones.
        """
        if tolerance != 0:
            require_positive("the tolerance", tolerance, "Leave it out for none.")
        values = self._treeplex.best_values(vector("the gradient", gradient, self._size))
        _choose(self._treeplex.parents, self._treeplex.starts, float(tolerance), values)
        return values

    def prox(
        self, centre: ArrayLike, gradient: ArrayLike, weights: ArrayLike | None = None
    ) -> Floats:
        """The proximal step for the dilated entropy: the x with the most `gradient @ x - D(x)`.

        D(x) is the sum over the states k of `weights[k] * x[parents[k]]` times the Kullback-Leibler
        divergence of x's behaviour at k from the centre's. So `prox(x, eta * gradient)` is a step
        of mirror ascent, and `prox(uniform(), gradient / mu)` a smoothed best response.

        Args:
            centre: The plan from which the step starts, or its behaviour. An action that it never
                plays stays so. Where it has no weight at all, it is uniform.
            gradient: What each sequence earns, times the step size, which may be huge.
            weights: A positive number for each state. None gives each the weight 1.

        Returns:
            The realisation plan.
        """
        return self._treeplex.plan(_ROOT, self._softened(centre, gradient, weights))

    def prox_value(
        self, centre: ArrayLike, gradient: ArrayLike, weights: ArrayLike | None = None
    ) -> float:
        """The maximum that `prox` attains.

        Args:
            centre: The plan from which the step starts, or its behaviour.
            gradient: What each sequence earns, times the step size.
            weights: A positive number for each state. None gives each the weight 1.

        Returns:
            The largest `gradient @ x - D(x)`, where D is the dilated divergence from the centre.
        """
        return float(self._softened(centre, gradient, weights)[0])

    def _softened(
        self, centre: ArrayLike, gradient: ArrayLike, weights: ArrayLike | None
    ) -> Floats:
        """The maximum of the proximal step, and then weights in proportion to its behaviour."""
        centre, treeplex = vector("the centre", centre, self._size), self._treeplex
        values = vector("the gradient", gradient, self._size).copy()
        if weights is None:
            weights = np.ones(treeplex.num_states)
        weights = vector("weights", weights, treeplex.num_states, "information state")
        if not _soften(treeplex.parents, treeplex.starts, centre, weights, values):
            raise InputError(f"weights has the entry {weights.min():g}. Give positive numbers.")
        return values

    @cached_property
    def _sizes(self) -> Ints:
        return self._treeplex.num_actions

    def __repr__(self) -> str:
        return f"<PlayerTreeplex: {self.num_states:,} information states, {self._size:,} sequences>"


def vector(name: str, given: ArrayLike, size: int, each: str = "sequence") -> Floats:
    """A user's finite vector as kernels take it. It is copied only if it must be."""
    if not (type(given) is np.ndarray and given.dtype is _FLOAT and given.flags.carray):
        try:
            if given is None or np.iscomplexobj(given):
                raise TypeError
            given = np.array(given, np.float64)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} is not an array of real numbers. Pass one.") from None
    if given.shape != (size,):
        raise InputError(
            f"{name} has the shape {given.shape}, not {(size,)}. "
            f"Give an entry for each {each} of the right player."
        )
    if not _is_finite(given):
        place = int(np.isfinite(given).argmin())
        raise NotFinite(name, float(given[place]), each, place)
    return given


class NotFinite(InputError):
    """A vector has NaN or an infinity, at the index `place`."""

    def __init__(self, name: str, value: float, each: str, place: int) -> None:
        super().__init__(name, value, each, place)
        self.value, self.place = value, place

    def __str__(self) -> str:
        return "{} is not finite: it is {} at {} {}. Give it finite numbers.".format(*self.args)


def _read_only(array: Ints) -> Ints:
    view = array.view()
    view.flags.writeable = False
    return view


@kernel
def _is_finite(numbers: Floats) -> bool:
    count = 0
    for place in range(len(numbers)):
        count += abs(numbers[place]) < np.inf
    return count == len(numbers)


@kernel
def _depth(parents: Ints, starts: Ints, depths: NDArray) -> int:
    most = 0
    for state in range(len(parents)):
        depth = depths[parents[state]] + (starts[state + 1] - starts[state] > 1)
        for sequence in range(starts[state], starts[state + 1]):
            depths[sequence] = depth
        most = max(most, depth)
    return most


@kernel
def _normalise(starts: Ints, weights: Floats, behaviour: Floats) -> None:
    behaviour[0] = 1.0
    for state in range(len(starts) - 1):
        first, end, total = np.uint64(starts[state]), np.uint64(starts[state + 1]), 0.0
        for sequence in range(first, end):
            total += max(weights[sequence], 0.0)
        for sequence in range(first, end):
            share = max(weights[sequence], 0.0) / total if total > 0 else 1 / (end - first)
            behaviour[sequence] = share


@kernel
def _choose(parents: Ints, starts: Ints, tolerance: float, values: Floats) -> None:
    """Turns the best values of the sequences into the plan that earns them."""
    values[0] = 1.0
    for state in range(len(parents)):
        first, end = np.uint64(starts[state]), np.uint64(starts[state + 1])
        reach, most = values[np.uint64(parents[state])], -np.inf
        for sequence in range(first, end):
            most = max(most, values[sequence])
        for sequence in range(first, end):
            values[sequence] = reach if values[sequence] >= most - tolerance else 0.0
            reach -= values[sequence]


@kernel
def _soften(parents: Ints, starts: Ints, centre: Floats, weights: Floats, values: Floats) -> bool:
    """Turns values q into c exp(q / w), and adds w log(sum c exp(q / w)) to each parent's.

    Returns whether all the weights w are positive.
    """
    for state in range(len(parents) - 1, -1, -1):
        first, end, weight = np.uint64(starts[state]), np.uint64(starts[state + 1]), weights[state]
        if not weight > 0:
            return False
        mass, total, most = 0.0, 0.0, -np.inf
        for sequence in range(first, end):
            mass += max(centre[sequence], 0.0)
        # The best of the actions that are played gets exp(0), so the total is never 0 or infinite.
        for sequence in range(first, end):
            if centre[sequence] > 0 or mass == 0:
                most = max(most, values[sequence])
        for sequence in range(first, end):
            share = max(centre[sequence], 0.0) / mass if mass > 0 else 1 / (end - first)
            if values[sequence] < most:
                share *= math.exp((values[sequence] - most) / weight)
            values[sequence] = share
            total += share
        values[np.uint64(parents[state])] += most + weight * math.log(total)
    return True
