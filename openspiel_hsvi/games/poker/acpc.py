"""A poker game's definition in the format of the Annual Computer Poker Competition."""

import re
from pathlib import Path

from openspiel_hsvi.formats.game_files import GameString
from openspiel_hsvi.formats.text import Fault, Word, in_file
from openspiel_hsvi.runtime.errors import near_matches

_COUNTS = "numPlayers", "numRounds", "numSuits", "numRanks", "numHoleCards"
_LISTS = "blind", "stack", "raiseSize", "firstPlayer", "maxRaises", "numBoardCards"
_ABSTRACTION = "bettingAbstraction"  # OpenSpiel's addition to the format
_NAMES = {name.lower(): name for name in (*_COUNTS, *_LISTS, _ABSTRACTION)}
_ROUNDS = 4


def parse_acpc(text: str, path: Path) -> GameString:
    """The `universal_poker` of a definition, with the format's defaults and not OpenSpiel's."""
    given, number = {"betting": "limit"}, 1
    with in_file(path):
        for number, line in enumerate(text.split("\n"), 1):
            words = line.partition("#")[0].replace("=", " ").lower().split()
            if words == ["end", "gamedef"]:
                break
            if words in (["limit"], ["nolimit"]):
                given["betting"] = words[0]
            elif words not in ([], ["gamedef"]):
                name, value = _entry(words, number)
                if given.setdefault(name, value) != value:
                    raise Fault(f"{name} is given twice. Keep one.", number)
        is_limit = given["betting"] == "limit"
        for name in (*_COUNTS, "numBoardCards", "blind", "raiseSize" if is_limit else "stack"):
            if name not in given:
                raise Fault(f"the definition lacks {name}. Add a line {name} = ...", number)
        if is_limit and "stack" in given:
            _require_deep_stacks(given, number)
    # Rounds that a list leaves out start with the first player, and have any number of raises.
    for name, default in (("firstPlayer", "1"), ("maxRaises", "255")):
        given[name] = " ".join([*given.get(name, "").split(), *[default] * _ROUNDS][:_ROUNDS])
    given.setdefault(_ABSTRACTION, "fcpa" if is_limit else "fullgame")
    parameters = ",".join(f"{name}={value}" for name, value in given.items())
    return GameString(f"universal_poker({parameters})", path)


def _entry(words: list[str], line: int) -> tuple[str, str]:
    if (name := _NAMES.get(words[0])) is None:
        near = near_matches(words[0], _NAMES.values())
        raise Fault(f"{Word(words[0], line)} is no key of a game's definition.{near}", line)
    form = r"\w+" if name == _ABSTRACTION else r"\d{1,9}" + r"( \d{1,9})*" * (name in _LISTS)
    if not re.fullmatch(form, value := " ".join(words[1:]), re.ASCII):
        raise Fault(f"{name} cannot be {Word(value, line)}. Give it whole numbers.", line)
    return name, value


def _require_deep_stacks(given: dict[str, str], line: int) -> None:
    """OpenSpiel's limit games have no stacks, which is the same only if nobody can run out."""
    numbers = {name: list(map(int, given.get(name, "").split())) for name in _LISTS}
    raises = zip(numbers["raiseSize"], [*numbers["maxRaises"], *[255] * _ROUNDS], strict=False)
    most = sum([size * count for size, count in raises][: int(given["numRounds"])])
    if min(numbers["stack"]) <= most + max(numbers["blind"]):
        raise Fault(
            "a player may run out of chips, and OpenSpiel's limit poker has no stacks. Remove the "
            "line stack.",
            line,
        )
