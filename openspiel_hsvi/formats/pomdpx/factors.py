"""The functions of a `.pomdpx` file, and their products over flat states, as sparse lists."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from openspiel_hsvi.formats.pomdpx.elements import Element
from openspiel_hsvi.formats.pomdpx.parameters import Scope, Work, read_parameter
from openspiel_hsvi.formats.pomdpx.variables import (
    GROUP_WORDS,
    MAX_VARIABLES,
    REWARD,
    Variable,
    Variables,
    names_of,
)
from openspiel_hsvi.formats.text import at_line, quoted
from openspiel_hsvi.models.limits import MAX_ENTRIES, require_entries
from openspiel_hsvi.models.tables import SUM_TOLERANCE
from openspiel_hsvi.runtime.arrays import Floats, Ints, Mask, ranges, run_starts
from openspiel_hsvi.runtime.budget import Budget

_BYTES_PER_CASE = 80
# A sum that is this close to 1 is left alone, so that the file's numbers come through to the bit.
_ROUNDING = 1e-14


@dataclass
class Cases:
    """Combinations of flat members, with their chances."""

    members: dict[int, NDArray[np.int32]]  # by group
    chances: Floats

    def repeated(self, counts: Ints) -> "Cases":
        members = {group: numbers.repeat(counts) for group, numbers in self.members.items()}
        return Cases(members, self.chances.repeat(counts))


class Factor:
    """A `<CondProb>` or a `<Func>`. A *row* is a combination of the parents' values."""

    def __init__(
        self, element: Element, variables: Variables, group: int, given: Sequence[int], work: Work
    ) -> None:
        """Reads a function that defines variables of `group`, with parents in `given`."""
        element.parts("Var", "Parent", "Parameter")
        self.element, self._variables, self.group = element, variables, group
        self.defined = self._listed(element.only("Var"), (group,))
        self.parents = self._listed(element.only("Parent"), given)
        if len({*self.defined, *self.parents}) < len(self.defined) + len(self.parents):
            raise element.fault("a variable stands twice in <Var> and <Parent>. List each once.")
        drawn = [] if group == REWARD else self.defined
        scope = Scope(self.parents, drawn)
        cells, self._values = read_parameter(element.only("Parameter"), scope, work)

        rows, columns = np.divmod(cells, math.prod(variable.size for variable in drawn))
        self._steps = np.zeros(len(cells), np.int32)  # what an entry adds to the flat member
        for variable in reversed(drawn):
            columns, digits = np.divmod(columns, variable.size)
            self._steps += digits * variable.stride
        # The rows that have entries, and then an empty one that stands for the others.
        firsts = run_starts(rows)
        self._rows, self._firsts = np.append(rows[firsts], -1), np.append(firsts, len(rows))
        self._counts = np.append(np.diff(self._firsts), 0)
        self._num_rows = math.prod(variable.size for variable in self.parents)
        self._is_sound = self._normalise() if drawn else None

    @property
    def fewest(self) -> int:
        """The fewest entries of a row that has any."""
        return int(self._counts[:-1].min(initial=MAX_ENTRIES)) if len(self._values) else 1

    @property
    def branching(self) -> float:
        return len(self._values) / len(self._rows)

    def draw(self, cases: Cases, what: str, budget: Budget) -> Cases:
        """Each case with each of the values that its variables may then take."""
        assert self._is_sound is not None
        rows = self._rows_of(cases)
        places = self._places(rows)
        if not self._is_sound[places].all():
            first = int(self._is_sound[places].argmin())
            raise self.element.fault(self._fault_of(int(rows[first]), int(places[first])))
        entries = self._firsts[places]
        if self._counts.max() > 1:
            counts = self._counts[places]
            with at_line(self.element.line):
                require_entries(int(counts.sum()), what)
            budget.afford(_BYTES_PER_CASE * int(counts.sum()))
            cases, entries = cases.repeated(counts), ranges(entries, counts)
            cases.chances *= self._values[entries]
        budget.check()
        cases.members[self.group] += self._steps[entries]
        return cases

    def values_at(self, cases: Cases) -> Floats:
        """A reward function's value in each case."""
        return np.append(self._values, 0.0)[self._places(self._rows_of(cases))]

    def _listed(self, element: Element, groups: Sequence[int]) -> list[Variable]:
        words = element.words(2 * MAX_VARIABLES)
        if element.tag == "Parent" and words in ([], ["null"]):
            return []
        if REWARD in groups or not words:
            words = [" ".join(words)]
        found = [self._variables.named(word, element) for word in words]
        for variable in found:
            if variable.group not in groups:
                raise element.fault(
                    f"{quoted(variable.name)} is {GROUP_WORDS[variable.group]}. Here {element} "
                    f"takes only {' or '.join(GROUP_WORDS[group] for group in groups)}."
                )
        return found

    def _normalise(self) -> Mask:
        """Normalises the rows, and returns which summed to 1. Another is refused only if used."""
        self._sums = np.add.reduceat(np.append(self._values, 0.0), self._firsts)
        errors = np.abs(self._sums - 1)
        self._values /= np.where(errors > _ROUNDING, self._sums, 1.0).repeat(self._counts)
        return errors <= SUM_TOLERANCE + _ROUNDING

    def _rows_of(self, cases: Cases) -> Ints:
        shares: dict[int, Ints] = {}  # of each flat member, in the number of the row
        stride = 1
        for parent in reversed(self.parents):
            share = self._variables.values_of(parent) * stride
            shares[parent.group], stride = shares.get(parent.group, 0) + share, stride * parent.size
        rows = np.zeros(len(cases.chances), np.int64)
        for group, share in shares.items():
            rows += share[cases.members[group]]
        return rows

    def _places(self, rows: Ints) -> Ints:
        last = len(self._rows) - 1
        if last == self._num_rows:
            return rows
        if self._num_rows <= 4 * len(rows):
            places = np.full(self._num_rows, last)
            places[self._rows[:last]] = np.arange(last)
            return places[rows]
        places = self._rows[:last].searchsorted(rows)
        return np.where(self._rows[places] == rows, places, last)

    def _fault_of(self, row: int, place: int) -> str:
        values: list[str] = []
        for parent in reversed(self.parents):
            row, digit = divmod(row, parent.size)
            values.insert(0, f"{parent.name[:30]} = {parent.values[digit][:30]}")
        given = f" given {', '.join(values[:12])}{', ...' * (len(values) > 12)}" * bool(values)
        return (
            f"the probabilities of {names_of(self.defined)}{given} sum to "
            f"{self._sums[place]:.6g}, not 1. Correct them."
        )


def read_factors(
    section: Element, variables: Variables, group: int, given: Sequence[int], work: Work
) -> list[Factor]:
    """The section's functions, which define each variable of the group once, after its parents."""
    owners: dict[Variable, Factor] = {}
    for element in section.parts("Func" if group == REWARD else "CondProb"):
        factor = Factor(element, variables, group, given, work)
        for variable in factor.defined:
            if owners.setdefault(variable, factor) is not factor:
                raise element.fault(
                    f"line {owners[variable].element.line} has defined {quoted(variable.name)} "
                    "already. Keep one function for each variable."
                )
    for variable in variables.groups[group]:
        if variable not in owners:
            raise section.fault(f"{section} has no function for {quoted(variable.name)}. Add one.")
    # Those with most entries come first, so that a product which is too large shows it early.
    waiting = sorted(dict.fromkeys(owners.values()), key=lambda factor: -factor.branching)
    ordered: list[Factor] = []
    while waiting:
        ready = (f for f in waiting if all(owners.get(p) not in waiting for p in f.parents))
        if (first := next(ready, None)) is None:
            names = names_of(variable for factor in waiting for variable in factor.defined)
            raise waiting[0].element.fault(
                f"some of {names} are each other's parents. Remove a parent from the cycle."
            )
        ordered.append(first)
        waiting.remove(first)
    return ordered


def product(cases: Cases, group: int, factors: list[Factor], what: str, budget: Budget) -> Cases:
    """Each case with each flat member of the group that the factors may draw."""
    cases.members[group] = np.zeros(len(cases.chances), np.int32)
    for factor in factors:
        cases = factor.draw(cases, what, budget)
    return cases
