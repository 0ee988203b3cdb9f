"""Plain names for the states, actions and observations of a model, which may be any values."""

import re
from collections.abc import Iterable

from openspiel_hsvi.models.dynamics import Dynamics, Observation


def labels(values: Iterable[object]) -> tuple[str, ...]:
    """A different label for each value, of letters, digits and the marks `_-+.`"""
    found: dict[str, None] = {}
    for number, value in enumerate(values):
        label = re.sub(r"[^\w+.-]+", "_", _text(value)).strip("_") or "_"
        while label in found:
            label += f"_{number}"
        found[label] = None
    return tuple(found)


def observation_labels(game: Dynamics, player: int) -> tuple[str, ...]:
    return labels(map(_parts, game.observations[player]))


def _parts(observation: Observation) -> str:
    return " ".join(_text(part) for part in observation if part is not None) or "None"


def _text(value: object) -> str:
    # An address would differ from run to run.
    return re.sub(r" object at 0x\w+", "", str(value))
