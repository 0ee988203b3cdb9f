"""Writing `.osposg` files."""

from collections.abc import Iterator

from scipy import sparse

from openspiel_hsvi.models.one_sided import OneSidedPOSG
from openspiel_hsvi.runtime.errors import InputError


def osposg_text(model: OneSidedPOSG, comment: str = "") -> str:
    if comment:
        raise InputError("an .osposg file cannot hold a comment. Leave it out.")
    """A text that reads back as the same model, to the last bit."""
    return "\n".join(_lines(model)) + "\n"


def _lines(model: OneSidedPOSG) -> Iterator[str]:
    names = [*model.action_names[0], *model.action_names[1], *model.observation_names]
    for name in (*model.state_names, *names):
        if name != " ".join(name.split()) or not name.isprintable():
            raise InputError(
                f"the name {name!r} cannot stand in an .osposg file. Choose one without control "
                "characters, and with no white space but single spaces between words."
            )
    sizes = model.num_states, model.num_partitions, *model.num_actions, model.num_observations
    yield _row(*sizes, model.transitions.nnz, model.rewards.nnz, model.discount)
    yield from map(_row, model.state_names, model.partitions.tolist())
    yield from names
    for player in (1, 0):
        yield from (_row(*menu) for menu in model.legal_actions[player])
    yield from _entries(model.transitions)
    yield from _entries(model.rewards)
    first = model.partitions[model.start.argmax()]
    yield _row(first, *model.start[model.partitions == first].tolist())


def _entries(table: sparse.coo_array) -> Iterator[str]:
    form = " ".join(["{}"] * (table.ndim + 1))
    return map(form.format, *(axis.tolist() for axis in table.coords), table.data.tolist())


def _row(*items: object) -> str:
    return " ".join(map(str, items))
