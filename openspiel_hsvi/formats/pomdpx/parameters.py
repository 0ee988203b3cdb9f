"""The two forms of a `<Parameter>`: a table of entries (TBL), and a decision diagram (DD)."""

import math
import operator
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from openspiel_hsvi.formats.pomdpx.elements import MAX_DEPTH, Element
from openspiel_hsvi.formats.pomdpx.variables import Variable, names_of
from openspiel_hsvi.formats.text import Fault, at_line, quoted
from openspiel_hsvi.models.limits import MAX_ENTRIES, require_entries
from openspiel_hsvi.models.tables import SUM_TOLERANCE
from openspiel_hsvi.runtime.arrays import Floats, Ints
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import InputError, near_matches

MAX_WRITTEN = 500_000_000  # cells, over all the tables of a file
MAX_CELLS = 10**18  # of one table, whose cells are numbered in 64 bits
_MOST_DENSE_CELLS, _MOST_DENSE_AXES = MAX_ENTRIES, 32
# A cell that is listed takes as long as so many that are filled in.
LISTED = 25
_BYTES_PER_LISTED = 50

# For each axis one place, or None for all.
Box = tuple[int | None, ...]

MAX_DIAGRAM_NODES = 250_000  # with the templates written out
_CELLS_PER_NODE = 40 * LISTED
_SHORTHANDS = {
    "deterministic": ("var", "val"),
    "persistent": ("var",),
    "uniform": ("var",),
    "template": ("idref",),
}


class Work:
    """Counts the cells that a file stands for, so that a short one cannot take long."""

    def __init__(self, budget: Budget) -> None:
        self.budget, self._cells = budget, 0

    def spend(self, cells: int, num_bytes: int = 0) -> None:
        self._cells += cells
        if self._cells > MAX_WRITTEN:
            raise InputError(
                f"with their wildcards written out, the tables pass the limit of {MAX_WRITTEN:,} "
                "cells. Give them fewer parents, or fewer entries that overlap."
            )
        self.budget.afford(num_bytes)


class Boxes:
    """A table that is written box by box, where a later box overwrites an earlier one.

    Cells are numbered in row-major order. A small table is filled in, and a large one listed.
    """

    def __init__(self, shape: tuple[int, ...], work: Work) -> None:
        self._shape, self._work, size = shape, work, math.prod(shape)
        if size > MAX_CELLS:
            raise InputError(
                f"the table has more than the limit of {MAX_CELLS:.0e} cells. Use fewer parents."
            )
        self._strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
        self._dense: Floats | None = None
        if size <= _MOST_DENSE_CELLS and len(shape) <= _MOST_DENSE_AXES:
            work.spend(4 * size, 8 * size)
            self._dense = np.zeros(shape)
        self._cells: list[Ints] = []
        self._values: list[Floats] = []
        self._count = 0
        # The boxes of one cell, each with the number of larger ones before it, and its value.
        self._singles: dict[int, tuple[int, float]] = {}
        # By the axes that a box fixes, and then by its first cell: the latest such box.
        self._latest: dict[tuple[int, ...], dict[int, int]] = defaultdict(dict)

    def fill(self, box: Box, values: Floats | float, cycled: tuple[int, ...] = ()) -> None:
        """Writes `values` along the `cycled` axes in row-major order, repeated along the rest."""
        if self._dense is None and None not in box:
            cell = sum(map(operator.mul, box, self._strides))
            self._singles[cell] = len(self._cells), float(values)
        elif self._dense is None:
            places = np.flatnonzero(values)
            self._list(box, cycled, places, np.ravel(values)[places])
        elif None not in box:
            self._dense[box] = values
        else:
            view = self._dense[tuple(slice(None) if place is None else place for place in box)]
            self._work.spend(view.size if box[-1] is None else 4 * view.size)
            axes = (axis for axis, place in enumerate(box) if place is None)
            view[...] = np.reshape(values, [self._shape[k] if k in cycled else 1 for k in axes])

    def fill_identity(self, box: Box, cycled: tuple[int, ...], side: int) -> None:
        """Writes the identity matrix into the square that the `cycled` axes make."""
        if self._dense is None:
            self._list(box, cycled, np.arange(side) * (side + 1), np.ones(side))
        else:
            self.fill(box, np.eye(side), cycled)

    def entries(self) -> tuple[Ints, Floats]:
        """The cells that are not zero, in ascending order, and their values."""
        if self._dense is not None:
            count = int(np.count_nonzero(self._dense))
            self._work.spend(10 * count, 16 * count)
            cells = np.flatnonzero(self._dense)
            return cells, self._dense.ravel()[cells]
        self._work.spend(LISTED * (self._count + len(self._singles)) * len(self._latest) // 4)
        singles = np.array(list(self._singles), np.int64)
        times, single_values = np.reshape(list(self._singles.values()), (-1, 2)).T
        cells = np.concatenate([singles, *self._cells])
        values = np.concatenate([single_values, *self._values])
        writers = np.repeat(np.arange(len(self._cells)), list(map(len, self._cells)))
        writers = np.append(times - 0.5, writers)
        is_kept = np.ones(len(cells), bool)
        for axes, boxes in self._latest.items():
            self._work.budget.check()
            firsts, numbers = np.array(sorted(boxes.items())).T
            corners = np.zeros(len(cells), np.int64)
            for axis in axes:
                corners += cells // self._strides[axis] % self._shape[axis] * self._strides[axis]
            found = firsts.searchsorted(corners).clip(max=len(firsts) - 1)
            is_kept &= (firsts[found] != corners) | (numbers[found] <= writers)
        # A single cell that no later box covers is its cell's last writer, be it with 0.
        is_kept[len(singles) :] &= ~np.isin(cells[len(singles) :], singles[is_kept[: len(singles)]])
        is_kept &= values != 0
        order = cells[is_kept].argsort(kind="stable")
        return cells[is_kept][order], values[is_kept][order]

    def _list(self, box: Box, cycled: tuple[int, ...], places: Ints, values: Floats) -> None:
        fixed = {axis: place for axis, place in enumerate(box) if place is not None}
        first = sum(place * self._strides[axis] for axis, place in fixed.items())
        repeated = [axis for axis in range(len(box)) if axis not in fixed and axis not in cycled]
        repeats = math.prod(self._shape[axis] for axis in repeated)
        self._count += (count := len(places) * repeats)
        require_entries(self._count, "entries of a table, with its wildcards written out,")
        self._work.spend(LISTED * count // 4, _BYTES_PER_LISTED * count)
        cells = np.full(len(places), first)
        for axis in reversed(cycled):
            places, digits = np.divmod(places, self._shape[axis])
            cells += digits * self._strides[axis]
        for axis in repeated if count else ():
            cells = np.add.outer(cells, np.arange(self._shape[axis]) * self._strides[axis]).ravel()
        self._latest[tuple(fixed)][first] = len(self._cells)
        self._cells.append(cells)
        self._values.append(values.repeat(repeats) if count else values)


class Scope(NamedTuple):
    """The axes of a table: the parents, and then any variables whose chances it gives."""

    parents: list[Variable]
    drawn: list[Variable]

    @property
    def axes(self) -> list[Variable]:
        return self.parents + self.drawn


def read_parameter(parameter: Element, scope: Scope, work: Work) -> tuple[Ints, Floats]:
    """The table's cells that are not zero, and their values."""
    parameter.allow("type")
    kind = parameter.attributes.get("type", "TBL").strip()
    if kind.upper() not in ("TBL", "DD"):
        raise parameter.fault(f'the type {quoted(kind)} is not supported. Give "TBL" or "DD".')
    with at_line(parameter.line):
        table = Boxes(tuple(variable.size for variable in scope.axes), work)
        if kind.upper() == "DD":
            _Diagram(parameter, scope, table).write(work)
        else:
            work.spend(_CELLS_PER_NODE * len(parameter.children))
            for entry in parameter.parts("Entry"):
                work.budget.check()
                try:
                    _write_entry(entry, scope, table)
                except InputError as error:  # As `at_line`, which is too slow for each entry.
                    raise Fault(str(error), getattr(error, "line", entry.line)) from None
        return table.entries()


def _write_entry(entry: Element, scope: Scope, table: Boxes) -> None:
    # The specification's own example has a reward in a <ProbTable>.
    tags, axes = ("ProbTable",) if scope.drawn else ("ValueTable", "ProbTable"), scope.axes
    entry.parts("Instance", *tags)
    instance, given = entry.only("Instance"), entry.only(*tags)
    words = instance.words(len(axes))
    if len(words) != len(axes):
        raise instance.fault(
            f"{instance} needs {len(axes)} words, for {names_of(axes)}. Give each a value, * or -."
        )
    box = tuple(
        None if word in ("*", "-") else variable.number(word, instance)
        for word, variable in zip(words, axes, strict=True)
    )
    cycled = tuple(axis for axis, word in enumerate(words) if word == "-")
    count, keyword = math.prod(axes[axis].size for axis in cycled), given.text().strip().lower()
    if keyword not in ("identity", "uniform"):
        way_out = "Give one for each combination of the values under -, or a single one without -."
        if cycled:
            values = given.numbers(count, way_out)
            for extreme in (values.min(), values.max()):
                _checked(extreme, given, scope)
            table.fill(box, values, cycled)
        else:
            table.fill(box, _checked(given.number(way_out), given, scope))
    elif not scope.drawn:
        raise given.fault(f"{keyword} gives probabilities, and no rewards. Write out the numbers.")
    elif keyword == "uniform":
        first = len(scope.parents)
        spread = [
            variable for variable, at in zip(scope.drawn, box[first:], strict=True) if at is None
        ]
        table.fill(box, 1 / math.prod(variable.size for variable in spread or scope.drawn))
    else:
        side = math.prod(axes[axis].size for axis in cycled if axis < len(scope.parents))
        if side * side != count or not cycled:
            raise given.fault(
                "identity needs - for a parent and - for the variable, with as many values in "
                "the one as in the other. Correct the <Instance>."
            )
        table.fill_identity(box, cycled, side)


def _checked(value: float, where: Element, scope: Scope) -> float:
    if scope.drawn and not 0 <= value <= 1 + SUM_TOLERANCE:
        raise where.fault(f"{value:g} is no probability. Give a number from 0 to 1.")
    return value


class _Diagram:
    """A decision diagram, whose paths are boxes. A missing or empty edge leads to 0."""

    def __init__(self, parameter: Element, scope: Scope, table: Boxes) -> None:
        self._scope, self._table, self._variables = scope, table, scope.axes
        self._axes = {variable.name: axis for axis, variable in enumerate(scope.axes)}
        self._templates: dict[str, Element] = {}
        for template in parameter.parts("DAG", "SubDAGTemplate"):
            if template.tag == "SubDAGTemplate":
                template.allow("id")
                if self._templates.setdefault(template.attribute("id"), template) is not template:
                    raise template.fault("an earlier template has the same id. Rename one.")
        self._root = parameter.only("DAG")
        self._sizes: dict[Element, tuple[int, int]] = {}
        self._terminals: dict[Element, float] = {}

    def write(self, work: Work) -> None:
        size, _ = self._measure(self._root, 0)
        if size > MAX_DIAGRAM_NODES:
            raise self._root.fault(
                "with its templates written out, the diagram has more than the limit of "
                f"{MAX_DIAGRAM_NODES:,} edges. Split the function into smaller ones."
            )
        work.spend(_CELLS_PER_NODE * size)
        self._write(self._root, (None,) * len(self._variables), work)

    def _measure(self, holder: Element, depth: int) -> tuple[int, int]:
        """The edges below a DAG, a template or an edge, and their depth. Checks their form."""
        if depth + self._sizes.get(holder, (0, 0))[1] > MAX_DEPTH:
            raise holder.fault(
                f"the templates refer to themselves, or lie deeper than the limit of {MAX_DEPTH} "
                "levels. Remove the cycle."
            )
        if holder not in self._sizes:
            holder.parts("Node", "SubDAG", "Terminal")
            size, height = 1, 0
            for lower in self._below(holder.optional("Node", "SubDAG", "Terminal")):
                more, levels = self._measure(lower, depth + 1)
                size, height = min(size + more, 2 * MAX_DIAGRAM_NODES), max(height, levels + 1)
            self._sizes[holder] = size, height
        return self._sizes[holder]

    def _below(self, part: Element | None) -> list[Element]:
        if part is None:
            return []
        if part.tag == "Terminal":
            self._terminals[part] = _checked(part.number("Give one."), part, self._scope)
            return []
        if part.tag == "Node":
            part.allow("var")
            variable, seen = self._variables[self._axis(part)], set()
            for edge in part.parts("Edge"):
                edge.allow("val")
                if (number := variable.number(edge.attribute("val"), edge)) in seen:
                    raise edge.fault("an earlier edge of this node has the same value. Keep one.")
                seen.add(number)
            return part.children
        if (kind := part.attribute("type")) not in _SHORTHANDS:
            raise part.fault(f"{quoted(kind)} is no type of {part}. Give {', '.join(_SHORTHANDS)}.")
        part.allow("type", *_SHORTHANDS[kind])
        part.parts()
        if kind != "template":
            return []
        if (name := part.attribute("idref")) not in self._templates:
            near = near_matches(name, self._templates) or " Add it."
            raise part.fault(f"this <Parameter> has no <SubDAGTemplate> {quoted(name)}.{near}")
        return [self._templates[name]]

    def _write(self, holder: Element, box: Box, work: Work) -> None:
        if not holder.children:
            return
        part = holder.children[0]
        if part.tag == "Terminal":
            self._table.fill(box, self._terminals[part])
        elif part.tag == "SubDAG" and part.attribute("type") == "template":
            self._write(self._templates[part.attribute("idref")], box, work)
        elif box[axis := self._axis(part)] is not None:
            raise part.fault(
                f"a node above this {part} has branched on {quoted(part.attribute('var'))} "
                "already. Remove one of them."
            )
        elif part.tag == "Node":
            work.budget.check()
            for edge in part.children:
                number = self._variables[axis].number(edge.attribute("val"), edge)
                self._write(edge, _with(box, axis, number), work)
        else:
            self._write_shorthand(part, box, axis)

    def _write_shorthand(self, part: Element, box: Box, axis: int) -> None:
        kind, variable = part.attribute("type"), self._variables[axis]
        if variable not in self._scope.drawn:
            raise part.fault(
                f"a {kind} {part} gives the chances of a variable in the <Var> of a <CondProb>, "
                f"and {quoted(variable.name)} is none. Use <Node> and <Terminal>."
            )
        if kind == "deterministic":
            self._table.fill(_with(box, axis, variable.number(part.attribute("val"), part)), 1.0)
        elif kind == "uniform":
            self._table.fill(box, 1 / variable.size)
        elif variable.previous not in self._scope.parents:
            raise part.fault(
                f"{quoted(variable.name)} can be persistent only as a vnameCurr whose vnamePrev is "
                "in <Parent>. Add that, or give its chances."
            )
        elif (before := box[other := self._variables.index(variable.previous)]) is None:
            self._table.fill_identity(box, (other, axis), variable.size)
        else:
            self._table.fill(_with(box, axis, before), 1.0)

    def _axis(self, part: Element) -> int:
        if (name := part.attribute("var")) not in self._axes:
            near = near_matches(name, self._axes) or " Add it to <Parent>."
            raise part.fault(f"{quoted(name)} is not among this function's variables.{near}")
        return self._axes[name]


def _with(box: Box, axis: int, place: int) -> Box:
    return (*box[:axis], place, *box[axis + 1 :])
