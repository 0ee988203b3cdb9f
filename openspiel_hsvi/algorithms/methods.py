"""The table of methods. Refusals, `--help`, experiments and the docs' table all go by it.

Importing it costs nothing: a method's module is imported when the method starts.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from openspiel_hsvi.errors import InputError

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
    # For each kind that the method takes: "module:function" of (problem, options, budget), which
    # returns a `Method`. A module that starts with a dot is in this package.
    starts: Mapping[str, str]
    # Those that not every method takes. A method without LPs lets `lp_solver` pass.
    options: tuple[str, ...] = ("lp_solver",)
    # Whether its bounds come from best responses, so that its gap is its policy's NashConv.
    is_measured: bool = True
    refusal: str = 'the method {method} takes no {kind}. Pass method="{other}".'
    # Whether it unfolds a factoring into a sequence form, which pays on smaller trees than stages.
    unfolds: bool = False
    # Starts that are tried first, and return None for a problem that they do not take.
    shortcuts: Mapping[str, str] = {}


def _walked(start: str) -> dict[str, str]:
    return dict.fromkeys(("tree", "model", "one-sided"), start)


def _generating(start: str, *options: str) -> Entry:
    refusal = (
        "{method} solves one-sided games and POMDPs, and {name} is neither. "
        "Use {other}, or give an .osposg, .yard or .pomdp file."
    )
    return Entry({"one-sided": f".strategy_generation:{start}"}, options, False, refusal)


_CFR = Entry(
    dict.fromkeys(
        ("tree", "factored", "markov", "phantom", "model", "one-sided"), ".cfr.method:start"
    ),
    ("lp_solver", "factoring", "checkpoint"),
    unfolds=True,
)

METHODS: dict[str, Entry] = {
    "hsvi": Entry(
        {
            "tree": ".hsvi.cuts.methods.tree:start",
            "factored": ".hsvi.cuts.methods.factored:start",
            "markov": ".hsvi.markov.method:MarkovHsvi",
            "model": ".hsvi.cuts.methods.model:start",
            "one-sided": ".hsvi.beliefs.method:start",
        },
        ("lp_solver", "factoring", "checkpoint"),
        is_measured=False,
        shortcuts=dict.fromkeys(("model", "one-sided"), ".hsvi.markov.method:on_states"),
    ),
    "omg-hsvi": Entry(
        _walked(".omg.method:ModelOmg") | {"tree": ".omg.method:TreeOmg"}, is_measured=False
    ),
    "isg-hsvi": _generating("PortionedHsvi", "portions", "seed"),
    "hisg-hsvi": _generating("PortionedHsvi", "portions", "subsets", "seed"),
    "br-isg-hsvi": _generating("RespondingHsvi"),
    "lp": Entry(
        _walked(".sequence_lp:start") | {"convex": ".convex.method:start"}, ("lp_solver", "tremble")
    ),
    **dict.fromkeys(("cfr", "cfr+", "dcfr", "pcfr+", "dcfr+", "pdcfr+"), _CFR),
    "openspiel-cfr": Entry(_walked(".openspiel:start_cfr")),
    "openspiel-cfr+": Entry(_walked(".openspiel:start_cfr_plus")),
    "openspiel-lp": Entry(_walked(".openspiel:OpenSpielLp")),
    "auto": Entry(
        dict.fromkeys(KINDS, ".auto.method:start"),
        ("lp_solver", "factoring", "checkpoint", "tremble"),
        is_measured=False,
        unfolds=True,
    ),
}


def start_of(method: str, kind: str, name: str) -> Callable[..., Any]:
    """What starts the method on a problem of the kind, which messages call `name`."""
    entry = METHODS[method]
    if kind not in entry.starts:
        other = next(other for other, own in METHODS.items() if kind in own.starts)
        raise InputError(
            entry.refusal.format(method=method, kind=KINDS[kind], name=name, other=other)
        )
    start = _loaded(entry.starts[kind])
    if kind not in entry.shortcuts:
        return start
    shortcut = _loaded(entry.shortcuts[kind])
    return lambda *arguments: shortcut(*arguments) or start(*arguments)


def _loaded(start: str) -> Callable[..., Any]:
    from openspiel_hsvi import one_time  # It is too slow for `--help`.

    module, _, function = start.partition(":")
    return getattr(
        one_time.load(f"{__package__}{module}" if module[0] == "." else module), function
    )
