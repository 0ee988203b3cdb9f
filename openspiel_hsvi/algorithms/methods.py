"""The table of methods. Refusals, `--help`, experiments and the docs' table all go by it.

Importing it costs nothing: a method's module is imported when the method starts.
"""

from collections.abc import Callable
from typing import NamedTuple

from openspiel_hsvi.algorithms import starts
from openspiel_hsvi.algorithms.starts import Start
from openspiel_hsvi.runtime.errors import InputError

# Each `Problem.kind`, and what messages call it.
KINDS = {
    "tree": "walked tree",
    "factored": "factored game",
    "markov": "Markov factoring",
    "phantom": "phantom game",
    "model": "POSG or FOG",
    "one-sided": "one-sided game or POMDP",
    "convex": "convex game",
}


class Entry(NamedTuple):
    """A row of the table of methods."""

    load: Callable[[str], Start]  # of a kind, as in `starts.py`
    kinds: tuple[str, ...]
    # Those that not every method takes. A method without LPs lets `lp_solver` pass.
    options: tuple[str, ...] = ("lp_solver",)
    # Whether its bounds come from best responses, so that its gap is its policy's NashConv.
    is_measured: bool = True
    refusal: str = 'the method {method} takes no {kind}. Pass method="{other}".'
    # Whether it unfolds a factoring into a sequence form, which pays on smaller trees than stages.
    unfolds: bool = False


def _auto(kind: str) -> Start:
    """The function that starts `auto`, which imports `starts.py` and so cannot stand there."""
    from openspiel_hsvi.algorithms.auto.race import start

    return start


def _generating(load: Callable[[str], Start], *options: str) -> Entry:
    refusal = (
        "{method} solves one-sided games and POMDPs, and {name} is neither. "
        "Use {other}, or give an .osposg, .yard or .pomdp file."
    )
    return Entry(load, ("one-sided",), options, False, refusal)


_WALKED = "tree", "model", "one-sided"
_SEARCHED = *_WALKED, "factored", "markov"
_RESUMABLE = "lp_solver", "factoring", "checkpoint"
_CFR = Entry(starts.cfr, (*_SEARCHED, "phantom"), _RESUMABLE, unfolds=True)

METHODS: dict[str, Entry] = {
    "hsvi": Entry(starts.hsvi, _SEARCHED, _RESUMABLE, is_measured=False),
    "omg-hsvi": Entry(starts.omg_hsvi, _WALKED, is_measured=False),
    "isg-hsvi": _generating(starts.portioned_hsvi, "portions", "seed"),
    "hisg-hsvi": _generating(starts.best_portion_hsvi, "portions", "subsets", "seed"),
    "br-isg-hsvi": _generating(starts.responding_hsvi),
    "lp": Entry(starts.lp, (*_WALKED, "convex"), ("lp_solver", "tremble")),
    **dict.fromkeys(("cfr", "cfr+", "dcfr", "pcfr+", "dcfr+", "pdcfr+"), _CFR),
    **dict.fromkeys(("openspiel-cfr", "openspiel-cfr+"), Entry(starts.openspiel_cfr, _WALKED)),
    "openspiel-lp": Entry(starts.openspiel_lp, _WALKED),
    "auto": Entry(_auto, tuple(KINDS), (*_RESUMABLE, "tremble"), is_measured=False, unfolds=True),
}


def start_of(method: str, kind: str, name: str) -> Start:
    """The function that starts the method on a kind of problem, which messages call `name`."""
    entry = METHODS[method]
    if kind not in entry.kinds:
        other = next(other for other, row in METHODS.items() if kind in row.kinds)
        raise InputError(
            entry.refusal.format(method=method, kind=KINDS[kind], name=name, other=other)
        )
    return starts.loaded(entry.load, kind)
