"""Writing `.pomdp` files, in the plain forms that other tools read too."""

from collections.abc import Iterator

import numpy as np

from openspiel_hsvi.formats.spelling import declaration, spellings
from openspiel_hsvi.models.pomdp import POMDP


def pomdp_text(model: POMDP, comment: str = "") -> str:
    """A text that reads back as the same model, to the last bit."""
    return "".join(f"{line}\n" for line in _lines(model, comment))


def _lines(model: POMDP, comment: str) -> Iterator[str]:
    states, actions = spellings(model.state_names), spellings(model.action_names)
    seen = spellings(model.observation_names)
    yield from (f"# {line}" for line in comment.splitlines())
    yield from (f"discount: {model.discount!r}", f"values: {model.values}")
    for entry, words in (("states", states), ("actions", actions), ("observations", seen)):
        yield f"{entry}: {declaration(words)}"
    yield "start: " + " ".join(map(repr, model.start.tolist()))

    table = model.transitions
    for s, a, following, chance in zip(*table.coords, table.data.tolist(), strict=True):
        yield f"T: {actions[a]} : {states[s]} : {states[following]} {chance!r}"
    table = model.observations
    for a, s, z, chance in zip(*table.coords, table.data.tolist(), strict=True):
        yield f"O: {actions[a]} : {states[s]} : {seen[z]} {chance!r}"
    for s, a in np.argwhere(model.rewards):
        yield f"R: {actions[a]} : {states[s]} : * : * {float(model.rewards[s, a])!r}"
