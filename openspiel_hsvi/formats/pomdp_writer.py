"""Writing `.pomdp` files, in the plain forms that other tools read too."""

from collections.abc import Iterator

import numpy as np

from openspiel_hsvi.formats.spelling import decimal, declaration, spellings
from openspiel_hsvi.models.pomdp import POMDP


def pomdp_text(model: POMDP, comment: str = "") -> str:
    """A text that reads back as the same model, to the last bit."""
    return "".join(f"{line}\n" for line in _lines(model, comment))


def _lines(model: POMDP, comment: str) -> Iterator[str]:
    states, actions = spellings(model.state_names), spellings(model.action_names)
    seen = spellings(model.observation_names)
    yield from (f"# {line}" for line in comment.splitlines())
    yield from (f"discount: {decimal(model.discount)}", f"values: {model.values}")
    for entry, words in (("states", states), ("actions", actions), ("observations", seen)):
        yield f"{entry}: {declaration(words)}"
    yield "start: " + " ".join(map(decimal, model.start.tolist()))

    table = model.transitions
    chances = map(decimal, table.data.tolist())
    for s, a, following, chance in zip(*table.coords, chances, strict=True):
        yield f"T: {actions[a]} : {states[s]} : {states[following]} {chance}"
    table = model.observations
    chances = map(decimal, table.data.tolist())
    for a, s, z, chance in zip(*table.coords, chances, strict=True):
        yield f"O: {actions[a]} : {states[s]} : {seen[z]} {chance}"
    for s, a in np.argwhere(model.rewards):
        reward = decimal(float(model.rewards[s, a]))
        yield f"R: {actions[a]} : {states[s]} : * : * {reward}"
