"""Certified solutions of two-player zero-sum OpenSpiel games by heuristic search value iteration.

The names in `__all__` are the public interface. The modules behind them may change. Importing the
package registers the `hsvi_*` games with OpenSpiel.
"""

import lazy_loader

from openspiel_hsvi.adapters.registry import register_games as _register_games

__version__ = "0.2.0"

# Each name in __init__.pyi is imported at its first use, since NumPy and numba take a second.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

_register_games()
