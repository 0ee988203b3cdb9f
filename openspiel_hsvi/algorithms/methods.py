"""The table of methods. Refusals, `--help`, experiments and the docs' table all go by it.

Importing it costs nothing: a method's module is imported when the method starts.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from openspiel_hsvi.algorithms import starts
from openspiel_hsvi.algorithms.starts import Start
from openspiel_hsvi.runtime.defaults import MAX_EXPONENT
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
    # Those that its name may have, each with the check of a value, given what messages call it.
    parameters: Mapping[str, Callable[[str, Any], None]] = {}


def _number(least: float, most: float, may_be_infinite: bool = False) -> Callable[[str, Any], None]:
    return partial(_require_number, least, most, may_be_infinite)


def _require_number(
    least: float, most: float, may_be_infinite: bool, name: str, value: Any
) -> None:
    is_number = type(value) in (int, float)
    if not (is_number and (least <= value <= most or (may_be_infinite and math.isinf(value)))):
        others = ", or inf or -inf" * may_be_infinite
        raise InputError(f"{name} cannot be {value!r}. Give from {least} to {most}{others}.")


def _require_truth(name: str, value: Any) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} cannot be {value!r}. Give True or False.")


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


def _baseline(*options: str, **parameters: Callable[[str, Any], None]) -> Entry:
    return USERS._replace(options=(*USERS.options, *options), parameters=parameters)


_WALKED = "tree", "model", "one-sided"
_SEARCHED = *_WALKED, "factored", "markov"
_RESUMABLE = "lp_solver", "factoring", "checkpoint"
_ITERATED = *_SEARCHED, "phantom"
_DISCOUNT = _number(-MAX_EXPONENT, MAX_EXPONENT, may_be_infinite=True)
_CFR = Entry(
    starts.cfr,
    _ITERATED,
    _RESUMABLE,
    unfolds=True,
    parameters={
        "alpha": _DISCOUNT,
        "beta": _DISCOUNT,
        "gamma": _number(0, MAX_EXPONENT),
        "fold": _require_truth,
    },
)
# The row of a user's code, and of a baseline. The code itself says which parameters it has, and
# whether it takes a seed or a checkpoint.
USERS = Entry(starts.code, _ITERATED, ("lp_solver", "factoring"), unfolds=True)
_STEP = _number(1e-100, 1e100)  # Products of two of them are still numbers.
_MIRROR = {"eta": _STEP, "average": _number(0, MAX_EXPONENT), "alternating": _require_truth}
_SAMPLED = Entry(starts.openspiel_mccfr, _WALKED, ("lp_solver", "seed"))

METHODS: dict[str, Entry] = {
    "hsvi": Entry(starts.hsvi, _SEARCHED, _RESUMABLE, is_measured=False),
    "omg-hsvi": Entry(starts.omg_hsvi, _WALKED, is_measured=False),
    "isg-hsvi": _generating(starts.portioned_hsvi, "portions", "seed"),
    "hisg-hsvi": _generating(starts.best_portion_hsvi, "portions", "subsets", "seed"),
    "br-isg-hsvi": _generating(starts.responding_hsvi),
    "lp": Entry(starts.lp, (*_WALKED, "convex"), ("lp_solver", "tremble")),
    **dict.fromkeys(("cfr", "cfr+", "dcfr", "pcfr+", "dcfr+", "pdcfr+"), _CFR),
    "mmd": _baseline("checkpoint", alpha=_number(0, 1e100), anneal=_number(0, 1), **_MIRROR),
    "omd": _baseline("checkpoint", **_MIRROR),
    "egt": _baseline(mu=_STEP),
    "fp": _baseline(alternating=_require_truth),
    "do": _baseline(),
    **dict.fromkeys(("openspiel-cfr", "openspiel-cfr+"), Entry(starts.openspiel_cfr, _WALKED)),
    "openspiel-es-mccfr": _SAMPLED,
    "openspiel-os-mccfr": _SAMPLED._replace(parameters={"exploration": _number(1e-6, 1)}),
    "openspiel-lp": Entry(starts.openspiel_lp, _WALKED),
    "auto": Entry(_auto, tuple(KINDS), (*_RESUMABLE, "tremble"), is_measured=False, unfolds=True),
}


def start_of(entry: Entry, method: str, kind: str, name: str) -> Start:
    """What starts a method on a problem of the kind, which messages call `name`."""
    if kind not in entry.kinds:
        other = next(other for other, row in METHODS.items() if kind in row.kinds)
        raise InputError(
            entry.refusal.format(method=method, kind=KINDS[kind], name=name, other=other)
        )
    return starts.loaded(entry.load, kind)
