"""Certified solutions of two-player zero-sum OpenSpiel games by heuristic search value iteration.

The names in `__all__` are the public interface. The modules behind them may change. Importing the
package registers the `hsvi_*` games with OpenSpiel.
"""

import importlib
from typing import TYPE_CHECKING, Any

from openspiel_hsvi.adapters.registry import register_games as _register_games
from openspiel_hsvi.errors import InputError

if TYPE_CHECKING:
    from openspiel_hsvi.adapters.forms import to_fog, to_openspiel, to_posg
    from openspiel_hsvi.adapters.full_recall import with_full_recall
    from openspiel_hsvi.adapters.policy import CertifiedPolicy
    from openspiel_hsvi.algorithms.hsvi.solver import HSVISolver
    from openspiel_hsvi.algorithms.result import Progress, Result
    from openspiel_hsvi.algorithms.solve import solve
    from openspiel_hsvi.domains.pursuit_evasion import pursuit_evasion
    from openspiel_hsvi.evaluation.cross_check import CheckRow, CrossCheck, cross_check
    from openspiel_hsvi.formats.model_files import read_model, write_model
    from openspiel_hsvi.models.fog import FOG, History, PublicState, Transition
    from openspiel_hsvi.models.one_sided import OneSidedPOSG
    from openspiel_hsvi.models.pomdp import POMDP
    from openspiel_hsvi.models.posg import POSG
    from openspiel_hsvi.occupancy.state import OccupancyState

__version__ = "0.1.0"

__all__ = [
    "FOG",
    "POMDP",
    "POSG",
    "CertifiedPolicy",
    "CheckRow",
    "CrossCheck",
    "HSVISolver",
    "History",
    "InputError",
    "OccupancyState",
    "OneSidedPOSG",
    "Progress",
    "PublicState",
    "Result",
    "Transition",
    "cross_check",
    "pursuit_evasion",
    "read_model",
    "solve",
    "to_fog",
    "to_openspiel",
    "to_posg",
    "with_full_recall",
    "write_model",
]

# Each is imported at its first use, since NumPy, SciPy and numba take a second to load.
_MODULES = {
    "adapters.forms": ("to_fog", "to_openspiel", "to_posg"),
    "adapters.full_recall": ("with_full_recall",),
    "adapters.policy": ("CertifiedPolicy",),
    "algorithms.hsvi.solver": ("HSVISolver",),
    "algorithms.result": ("Progress", "Result"),
    "algorithms.solve": ("solve",),
    "domains.pursuit_evasion": ("pursuit_evasion",),
    "evaluation.cross_check": ("CheckRow", "CrossCheck", "cross_check"),
    "formats.model_files": ("read_model", "write_model"),
    "models.fog": ("FOG", "History", "PublicState", "Transition"),
    "models.one_sided": ("OneSidedPOSG",),
    "models.pomdp": ("POMDP",),
    "models.posg": ("POSG",),
    "occupancy.state": ("OccupancyState",),
}

_register_games()


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
