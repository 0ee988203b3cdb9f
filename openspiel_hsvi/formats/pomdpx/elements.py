"""XML as a tree of elements that know their lines. No DTD and no entity is ever read."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from openspiel_hsvi.formats.text import Fault, Word, quoted, without_collection
from openspiel_hsvi.runtime.arrays import Floats
from openspiel_hsvi.runtime.budget import Budget
from openspiel_hsvi.runtime.errors import near_matches

MAX_XML_BYTES = 32 * 2**20
MAX_ELEMENTS = 500_000  # and as many attributes
MAX_DEPTH = 200
_ELEMENTS_PER_CHECK = 4096
_NOT_IN_NUMBERS = re.compile(r"[^\s0-9eE.+-]")
_ODD_WORD = re.compile(
    r"(?<!\S)(?![+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?(?!\S))\S+"
)


@dataclass(slots=True, eq=False)
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)  # of the text between its children

    def __str__(self) -> str:
        return f"<{self.tag[:40]}>"

    def fault(self, message: str) -> Fault:
        return Fault(message, self.line)

    def parts(self, *tags: str) -> list["Element"]:
        """The children, each of which must have one of the tags."""
        for child in self.children:
            if child.tag not in tags:
                known = ", ".join(f"<{tag}>" for tag in tags) or "no element"
                near = near_matches(child.tag, tags)
                raise child.fault(f"{child} cannot stand in {self}, which takes {known}.{near}")
        if text := "".join(self.pieces).strip():
            raise self.fault(f"{self} has the stray text {quoted(text)}. Remove it.")
        return self.children

    def optional(self, *tags: str) -> "Element | None":
        found = [child for child in self.children if child.tag in tags]
        if len(found) > 1:
            raise found[1].fault(f"{self} has {found[1]} after {found[0]}. Keep one of them.")
        return found[0] if found else None

    def only(self, *tags: str) -> "Element":
        if (child := self.optional(*tags)) is None:
            raise self.fault(f"{self} lacks {' or '.join(f'<{tag}>' for tag in tags)}. Add it.")
        return child

    def allow(self, *names: str) -> None:
        """Refuses other attributes, since a misspelt one would quietly get its default."""
        for name in self.attributes:
            if name not in names:
                near = near_matches(name, names) or " Remove it."
                raise self.fault(f"{self} takes no attribute {quoted(name)}.{near}")

    def attribute(self, name: str) -> str:
        if not (value := self.attributes.get(name, "").strip()):
            raise self.fault(f'{self} lacks the attribute {name}. Add {name}="...".')
        return value

    def text(self) -> str:
        if self.children:
            raise self.children[0].fault(f"{self} takes only text. Remove {self.children[0]}.")
        return "".join(self.pieces)

    def words(self, limit: int) -> list[str]:
        """The words. Any beyond the limit are left in one more."""
        return self.text().split(None, limit)

    def numbers(self, count: int, way_out: str) -> Floats:
        words = self.words(min(count, MAX_XML_BYTES))
        if len(words) != count:
            found = f"more than {count:,}" if len(words) > count else f"{len(words):,}"
            raise self.fault(f"{self} has {found} numbers, and needs {count:,}. {way_out}")
        try:
            if not _NOT_IN_NUMBERS.search(self.text()):
                numbers = np.array(words, np.float64)
                if np.isfinite(numbers).all():
                    return numbers
        except ValueError:
            pass
        odd = _ODD_WORD.search(self.text())
        Word(odd[0] if odd else max(words, key=lambda word: abs(float(word))), self.line).number()
        raise self.fault(f"{self} has a word that is not a number. Write one as 0.25 or 2.5e-1.")

    def number(self, way_out: str) -> float:
        """The one number, without the cost of an array."""
        word = Word(self.text().strip(), self.line)
        return word.number() if word.is_number() else float(self.numbers(1, way_out)[0])


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:6])) + ", ..." * (len(names) > 6)


def parse_xml(text: str, budget: Budget) -> Element:
    # Each attribute has an equals sign. One tag's would all be listed before any could be counted.
    if text.count("=") > MAX_ELEMENTS:
        raise _too_many("attributes", 1)
    body = text.lstrip()  # XML allows nothing before its declaration, but editors leave lines.
    skipped = text.count("\n", 0, len(text) - len(body))
    parser, stack, count = expat.ParserCreate(), [Element("", {}, 0)], 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        element, count = Element(tag, attributes, skipped + parser.CurrentLineNumber), count + 1
        if count > MAX_ELEMENTS:
            raise _too_many("elements", element.line)
        if len(stack) > MAX_DEPTH:
            raise element.fault(
                f"{element} is nested deeper than the limit of {MAX_DEPTH} levels. "
                "Check that the tags above it are closed."
            )
        if count % _ELEMENTS_PER_CHECK == 0:
            budget.check()
        stack[-1].children.append(element)
        stack.append(element)

    def refuse_declarations(*_: object) -> None:
        raise Fault(
            "a DOCTYPE is not read, since its entities could stand for any text or file. "
            "Remove it, and write out what the entities stand for.",
            skipped + parser.CurrentLineNumber,
        )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = enter, lambda _: stack.pop()
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    parser.StartDoctypeDeclHandler = refuse_declarations
    try:
        with without_collection():
            parser.Parse(body, True)
    except expat.ExpatError as error:
        within = f", within the {stack[-1]} of line {stack[-1].line}" * (len(stack) > 1)
        raise Fault(
            f"this is not well-formed XML: {expat.ErrorString(error.code)} at column "
            f"{error.offset + 1}{within}. Correct it.",
            skipped + error.lineno,
        ) from None
    finally:
        # The handlers refer to the parser, a cycle that would keep the tree alive.
        parser.StartElementHandler = parser.StartDoctypeDeclHandler = None
    return stack[0].children[0]


def _too_many(things: str, line: int) -> Fault:
    return Fault(
        f"the file has more than the limit of {MAX_ELEMENTS:,} XML {things}. "
        "Use * and - to give many entries at once.",
        line,
    )
