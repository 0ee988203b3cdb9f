"""The field's baselines, each written as a user's method would be."""

from collections.abc import Callable
from typing import Any

from openspiel_hsvi.algorithms.baselines.double_oracle import double_oracle
from openspiel_hsvi.algorithms.baselines.egt import egt
from openspiel_hsvi.algorithms.baselines.fictitious_play import fictitious_play
from openspiel_hsvi.algorithms.baselines.mmd import mmd
from openspiel_hsvi.algorithms.baselines.omd import omd

BASELINES: dict[str, Callable[..., Any]] = {
    "mmd": mmd,
    "omd": omd,
    "egt": egt,
    "fp": fictitious_play,
    "do": double_oracle,
}
