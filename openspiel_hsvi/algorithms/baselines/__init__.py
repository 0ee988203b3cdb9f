"""The field's baselines, each written as a user's method would be."""

from collections.abc import Callable
from typing import Any

BASELINES: dict[str, Callable[..., Any]] = {}
