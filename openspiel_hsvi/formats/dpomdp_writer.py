"""Writing `.dpomdp` files, in the plain forms that other tools read too."""

from collections.abc import Iterator

import numpy as np

from openspiel_hsvi.formats.spelling import decimal, declaration, spellings
from openspiel_hsvi.models.posg import POSG


def dpomdp_text(model: POSG, comment: str = "") -> str:
    """A text that reads back as the same model, to the last bit."""
    return "".join(f"{line}\n" for line in _lines(model, comment))


def _lines(model: POSG, comment: str) -> Iterator[str]:
    states = spellings(model.state_names)
    first, second = map(spellings, model.action_names)
    seen = list(map(spellings, model.observation_names))
    yield from (f"# {line}" for line in comment.splitlines())
    yield from ("agents: 2", f"discount: {decimal(model.discount)}", f"values: {model.values}")
    yield from (
        f"states: {declaration(states)}",
        "start:",
        " ".join(map(decimal, model.start.tolist())),
    )
    yield from ("actions:", declaration(first), declaration(second))
    yield from ("observations:", *map(declaration, seen))

    table = model.transitions
    chances = map(decimal, table.data.tolist())
    for s, a, b, following, chance in zip(*table.coords, chances, strict=True):
        yield f"T: {first[a]} {second[b]} : {states[s]} : {states[following]} : {chance}"
    table = model.observations
    chances = map(decimal, table.data.tolist())
    for a, b, s, y, z, chance in zip(*table.coords, chances, strict=True):
        yield f"O: {first[a]} {second[b]} : {states[s]} : {seen[0][y]} {seen[1][z]} : {chance}"
    for s, a, b in np.argwhere(model.rewards):
        reward = decimal(float(model.rewards[s, a, b]))
        yield f"R: {first[a]} {second[b]} : {states[s]} : * : * : {reward}"
