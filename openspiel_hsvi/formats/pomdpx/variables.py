"""The variables of a `.pomdpx` file, and the flat states, actions and observations of them."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from openspiel_hsvi.formats.pomdpx.elements import Element, listed
from openspiel_hsvi.formats.text import Fault, at_line, quoted
from openspiel_hsvi.models.limits import MAX_SET_SIZE, require_set_size
from openspiel_hsvi.runtime.arrays import Ints
from openspiel_hsvi.runtime.errors import near_matches

MAX_VARIABLES = 100
MAX_NAME_CHARACTERS = 200_000_000  # of all the flat states, actions or observations

# A variable's group. The first four are the axes of a step: (s, a, s', z).
STATE, ACTION, NEXT, OBSERVATION, REWARD = range(5)
GROUP_WORDS = (
    "a vnamePrev",
    "an action variable",
    "a vnameCurr",
    "an observation variable",
    "a reward variable",
)
_TAGS = {"StateVar": STATE, "ActionVar": ACTION, "ObsVar": OBSERVATION, "RewardVar": REWARD}
_MEMBERS = {STATE: "states", ACTION: "actions", OBSERVATION: "observations"}
_PREFIXES = {STATE: "s", ACTION: "a", OBSERVATION: "o"}
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False}
_INDEX = re.compile(r"\+?[0-9]{1,18}")


@dataclass(eq=False)
class Variable:
    name: str
    group: int
    values: tuple[str, ...]
    line: int
    is_seen: bool = False
    previous: "Variable | None" = None  # of a vnameCurr
    stride: int = 1  # what a step of its value adds to the number of a flat member of its group

    @property
    def size(self) -> int:
        return len(self.values)

    def number(self, word: str, where: Element) -> int:
        """A value by its name, or by its index from 0 unless some names are digits."""
        if word in self._numbers:
            return self._numbers[word]
        if _INDEX.fullmatch(word) and int(word) < self.size and not self._has_digits:
            return int(word)
        raise where.fault(
            f"{quoted(word)} is no value of {quoted(self.name)}, which has {listed(self.values)}."
            f"{near_matches(word, self.values)}"
        )

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {value: number for number, value in enumerate(self.values)}

    @cached_property
    def _has_digits(self) -> bool:
        return any(map(_INDEX.fullmatch, self.values))


class Variables:
    """The declared variables, by group.

    A flat member of a group has a value for each of its variables. The last varies fastest.
    """

    def __init__(self, section: Element) -> None:
        self._by_name: dict[str, Variable] = {}
        self.groups: list[list[Variable]] = [[] for _ in GROUP_WORDS]
        if len(section.parts(*_TAGS)) > MAX_VARIABLES:
            raise section.children[MAX_VARIABLES].fault(
                f"there are more than the limit of {MAX_VARIABLES} variables. Use fewer."
            )
        for element in section.children:
            self._declare(element, _TAGS[element.tag])
        for tag, group in _TAGS.items():
            if not self.groups[group] and group != OBSERVATION:
                raise section.fault(f"{section} lacks a <{tag}>. Declare at least one.")
        for members in self.groups:
            for later, earlier in itertools.pairwise(reversed(members)):
                earlier.stride = later.stride * later.size

    def size(self, group: int) -> int:
        return math.prod(variable.size for variable in self.groups[group])

    def named(self, name: str, where: Element) -> Variable:
        if name not in self._by_name:
            near = near_matches(name, self._by_name) or " Declare it in <Variable>."
            raise where.fault(f"{quoted(name)} is no variable.{near}")
        return self._by_name[name]

    def values_of(self, variable: Variable) -> Ints:
        """The variable's value in each flat member of its group."""
        return np.arange(self.size(variable.group)) // variable.stride % variable.size

    def _declare(self, element: Element, group: int) -> None:
        if group == REWARD:
            element.allow("vname")
            element.parts()
            self._add(element, "vname", group, ())
            return
        element.allow(*(("vnamePrev", "vnameCurr", "fullyObs") if group == STATE else ("vname",)))
        values = self._values(element, group)
        if group != STATE:
            self._add(element, "vname", group, values)
            return
        flag = element.attributes.get("fullyObs", "false").strip()
        if flag.lower() not in _BOOLEANS:
            raise element.fault(f'fullyObs cannot be {quoted(flag)}. Give "true" or "false".')
        before = self._add(element, "vnamePrev", STATE, values)
        after = self._add(element, "vnameCurr", NEXT, values)
        before.is_seen = after.is_seen = _BOOLEANS[flag.lower()]
        after.previous = before

    def _add(self, element: Element, key: str, group: int, values: tuple[str, ...]) -> Variable:
        name = " ".join(element.attribute(key).split())
        # A reward variable stands in no list, so its name may have spaces.
        if name == "null" or (" " in name and group != REWARD):
            raise element.fault(
                f"{quoted(name)} cannot name a variable. Choose one word other than null."
            )
        if name in self._by_name:
            raise element.fault(
                f"line {self._by_name[name].line} has declared {quoted(name)} already. Rename one."
            )
        self._by_name[name] = Variable(name, group, values, element.line)
        self.groups[group].append(self._by_name[name])
        return self._by_name[name]

    def _values(self, element: Element, group: int) -> tuple[str, ...]:
        element.parts("ValueEnum", "NumValues")
        given = element.only("ValueEnum", "NumValues")
        words, is_count = given.words(MAX_SET_SIZE), given.tag == "NumValues"
        if is_count and not (len(words) == 1 and _INDEX.fullmatch(words[0]) and int(words[0])):
            raise given.fault(
                f"{given} cannot be {quoted(' '.join(words))}. "
                f"Give a whole number from 1 to the limit of {MAX_SET_SIZE:,}."
            )
        count = int(words[0]) if is_count else len(words)
        with at_line(given.line):
            require_set_size(count * self.size(group), _MEMBERS[group])
        if is_count:
            return tuple(f"{_PREFIXES[group]}{number}" for number in range(count))
        if not words or len(set(words)) < count or "*" in words or "-" in words:
            raise given.fault(f"{given} must list different names, other than * and -. Correct it.")
        return tuple(words)


def flat_names(variables: Sequence[Variable]) -> list[str]:
    """The values of each combination with spaces between, which no value can hold."""
    count = math.prod(variable.size for variable in variables)
    length = sum(
        count // variable.size * sum(map(len, variable.values)) + count for variable in variables
    )
    if length > MAX_NAME_CHARACTERS:
        raise Fault(
            f"the names of all combinations of {names_of(variables)} have more "
            f"than the limit of {MAX_NAME_CHARACTERS:,} characters. Shorten their values' names.",
            variables[0].line,
        )
    return list(map(" ".join, itertools.product(*(variable.values for variable in variables))))


def names_of(variables: Iterable[Variable]) -> str:
    """The first few variables' names, for a message."""
    return listed([variable.name for variable in variables])
