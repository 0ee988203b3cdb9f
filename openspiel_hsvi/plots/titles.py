"""Readable titles for the games of a figure."""

import re
from collections.abc import Sequence
from pathlib import PurePath

import pyspiel

from openspiel_hsvi.evaluation.records import RunRecord, brief
from openspiel_hsvi.formats.game_files import format_of
from openspiel_hsvi.games import MODELS, TITLES
from openspiel_hsvi.runtime.errors import shortened

_MOST_PARAMETERS = 3  # Of more, a title keeps the counts and what tells two games apart.


def titles(records: Sequence[RunRecord]) -> dict[str, str]:
    """The title of each `game` of the records. A name that a user gave it stays."""
    kinds = {kind.short_name: kind for kind in pyspiel.registered_games()}
    is_named = {run.game: run.game_text not in (None, run.game) for run in records}
    parts = {game: (game, []) if is_named[game] else _described(game, kinds) for game in is_named}
    found = {}
    for game, (name, details) in parts.items():
        alike = [others for title, others in parts.values() if title == name]
        if len(details) > _MOST_PARAMETERS:
            counts = [detail for detail in details if detail[:1].isdigit()]
            kept = counts if len(counts) <= _MOST_PARAMETERS else []
            details = [d for d in details if d in kept or not all(d in other for other in alike)]
        found[game] = ", ".join([name, *(shortened(detail, 30) for detail in details)])
    taken = list(found.values())
    return {
        game: title if taken.count(title) == 1 else brief(game) for game, title in found.items()
    }


def case_title(run: RunRecord, games: dict[str, str]) -> str:
    """The title of the run's game among `games`, with its horizon."""
    horizon = "" if run.horizon is None else f", H\xa0=\xa0{run.horizon}"  # No line breaks in it.
    return shortened(games[run.game], 100) + horizon


def _described(game: str, kinds: dict[str, pyspiel.GameType]) -> tuple[str, list[str]]:
    """The game's long name, and a phrase for each parameter that is not at its default."""
    if format_of(game) is not None:
        return PurePath(game.removesuffix(".gz")).stem, []
    call = re.fullmatch(r"\s*(\w+)(?:\((\s*\w+\s*=.*|)\))?\s*", game, re.DOTALL)
    if call is None or (short := call[1]) not in kinds.keys() | MODELS.keys():
        return brief(game), []
    name, defaults = MODELS.get(short) or (
        TITLES.get(short, kinds[short].long_name),
        kinds[short].parameter_specification,
    )
    details: list[str] = []
    given = dict(_parameters(call[2] or ""))
    for key in re.findall(r"{(\w+)}", name):
        name = name.replace(f"{{{key}}}", given.pop(key, str(defaults[key])))
    for key, value in given.items():
        if key == "game":  # The game within a wrapper is the one that a reader knows.
            name, inner = _described(value, kinds)
            details = [*inner, _words(short.removesuffix("_game")), *details]
        elif value.lower() != str(defaults.get(key)).lower():
            details.append(_phrase(key, value))
    return name, details


def _parameters(text: str) -> list[tuple[str, str]]:
    """The keys and values between the commas that are outside all parentheses."""
    items, depth = [""], 0
    for mark in text:
        depth += (mark == "(") - (mark == ")")
        if mark == "," and not depth:
            items.append("")
        else:
            items[-1] += mark
    pairs: list[tuple[str, str]] = []
    for key, equals, value in (item.partition("=") for item in items if item):
        if pairs and not equals:  # A range of hands may have commas.
            key, value = pairs[-1][0], f"{pairs.pop()[1]},{key}"
        pairs.append((key.strip(), value.strip()))
    return pairs


def _phrase(key: str, value: str) -> str:
    """A parameter in words, such as "2 dice" for numdice=2."""
    if key.endswith(("filename", "_file")):
        return PurePath(value).stem
    if value.lower() in ("true", "false"):
        return "no " * (value.lower() == "false") + _words(key)
    if value.isdigit() and (count := re.fullmatch(r"num(?!ber)_?(.+)|(.*[^s]s)", key)):
        return f"{value} {_words(count[1] or count[2])}"
    return f"{_words(key)} {value}"


def _words(name: str) -> str:
    return re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", name).lower()
