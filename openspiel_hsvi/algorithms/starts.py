"""For each method, a function from a kind of problem to what starts the method on it.

Each imports only the code that its kind needs, and only when it is called.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

if TYPE_CHECKING:
    from openspiel_hsvi.algorithms.anytime import Method
    from openspiel_hsvi.algorithms.clipping import FormStart
    from openspiel_hsvi.algorithms.options import Options
    from openspiel_hsvi.runtime.budget import Budget

# Its first argument is a `Problem` of the kind that was asked for.
Start: TypeAlias = "Callable[[Any, Options, Budget], Method]"

_Loaded = TypeVar("_Loaded")
_imported: set[tuple[object, str]] = set()


def loaded(load: Callable[[str], _Loaded], kind: str) -> _Loaded:
    """Calls one of the functions below. No limit is charged for what it imports."""
    from openspiel_hsvi.runtime import one_time  # It is too slow for `--help`.

    if (load, kind) not in _imported:
        with one_time.uncharged(), one_time.import_lock:
            load(kind)
        _imported.add((load, kind))
    return load(kind)


def hsvi(kind: str) -> Start:
    if kind == "tree":
        return tree_hsvi(kind)
    if kind == "factored":
        from openspiel_hsvi.algorithms.hsvi.cuts.ladder_hsvi import start_on_factoring

        return start_on_factoring
    from openspiel_hsvi.algorithms.hsvi.markov.markov_hsvi import MarkovHsvi, on_states

    if kind == "markov":
        return MarkovHsvi
    if kind == "model":
        from openspiel_hsvi.algorithms.hsvi.cuts.ladder_hsvi import start_on_model as start
    else:
        from openspiel_hsvi.algorithms.hsvi.beliefs.belief_hsvi import start
    return lambda *arguments: on_states(*arguments) or start(*arguments)


def tree_hsvi(kind: str) -> FormStart:
    from openspiel_hsvi.algorithms.clipping import FormStart
    from openspiel_hsvi.algorithms.hsvi.cuts.tree_hsvi import TreeHsvi

    return FormStart(TreeHsvi)


def omg_hsvi(kind: str) -> Start:
    from openspiel_hsvi.algorithms.omg.omg_hsvi import ModelOmg, TreeOmg

    return TreeOmg if kind == "tree" else ModelOmg


def portioned_hsvi(kind: str) -> Start:
    from openspiel_hsvi.algorithms.strategy_generation import PortionedHsvi

    return PortionedHsvi


def best_portion_hsvi(kind: str) -> Start:
    from openspiel_hsvi.algorithms.strategy_generation import BestPortionHsvi

    return BestPortionHsvi


def responding_hsvi(kind: str) -> Start:
    from openspiel_hsvi.algorithms.strategy_generation import RespondingHsvi

    return RespondingHsvi


def lp(kind: str) -> Start:
    if kind != "convex":
        return sequence_lp(kind)
    from openspiel_hsvi.algorithms.convex.convex_lp import start

    return start


def sequence_lp(kind: str) -> FormStart:
    from openspiel_hsvi.algorithms.clipping import FormStart
    from openspiel_hsvi.algorithms.sequence_lp import SequenceLp

    return FormStart(SequenceLp)


def cfr(kind: str) -> FormStart:
    from openspiel_hsvi.algorithms.cfr import cfr_method
    from openspiel_hsvi.algorithms.clipping import FormStart

    return FormStart(cfr_method.start, cfr_method.form_of)


def code(kind: str) -> FormStart:
    from openspiel_hsvi.algorithms import code_methods
    from openspiel_hsvi.algorithms.clipping import FormStart

    return FormStart(code_methods.start, code_methods.form_of)


def baseline(name: str) -> Callable[..., Any]:
    """The code of a row that starts as a user's does. It goes by the name, and not by the kind."""
    from openspiel_hsvi.algorithms.baselines import BASELINES

    return BASELINES[name]


def openspiel_cfr(kind: str) -> Start:
    from openspiel_hsvi.algorithms.openspiel import OpenSpielCfr

    return OpenSpielCfr


def openspiel_mccfr(kind: str) -> Start:
    from openspiel_hsvi.algorithms.openspiel import OpenSpielMccfr

    return OpenSpielMccfr


def openspiel_lp(kind: str) -> Start:
    from openspiel_hsvi.algorithms.openspiel import OpenSpielLp

    return OpenSpielLp
