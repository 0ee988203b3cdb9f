"""A method that a user writes for one information state."""

import dis
import hashlib
import inspect
import itertools
import numbers
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import numpy as np

from openspiel_hsvi.runtime.defaults import MAX_EXPONENT
from openspiel_hsvi.runtime.errors import InputError

WAY_OUT = "Your own is a Rule, or a function of a SequenceFormGame that yields a pair of plans."

_MAX_MEMORY = 1000
_SETTINGS = "update", "memory", "average", "alternating", "last"
_LIBRARIES = "builtins", "math", "numpy", "scipy"
_SHAPE = "Write it as def update(values, strategy, memory, t), with any parameters after those."


class Rule:
    """A method for `solve` and `compare`, given by what it does at one information state.

    numba compiles `update` into our pass over a player's states, from the last to the first. It is
    called as `update(values, strategy, memory, t, **parameters)`:

    - `values`, of shape (actions,): each action's counterfactual value to the player, which
      includes what `update` has returned at the states below. It may be overwritten.
    - `strategy`, of shape (actions,): the present distribution, at first the uniform one. `update`
      writes the next one into it.
    - `memory`, of shape (actions, memory): the state's own numbers, which start at 0.
    - `t`: the iteration, as a float from 1 on.

    It returns the state's value to its parent. In CFR that is the old strategy's expected value.

    Args:
        update: The function. Plain loops are fastest, and NumPy expressions work too.
        memory: The numbers that it keeps for each action.
        average: The exponent with which iterate t enters the average, whose weight is then
            `t ** average`. 0 is the uniform average, and 1 the linear one.
        alternating: Whether player 1 updates against player 0's new strategy, as in OpenSpiel's
            CFR. Otherwise both update at once.
        last: Whether the result may have the last iterate, where its bound beats the average's.
        **parameters: The values of the further arguments of `update`.

    Raises:
        InputError: An argument is refused, or a parameter is unknown or has no value.

    Example:
        >>> import openspiel_hsvi as hsvi
        >>> def regret_matching_plus(values, strategy, memory, t):
        ...     value = (values * strategy).sum()
        ...     regrets = memory[:, 0]
        ...     regrets[:] = (regrets + values - value).clip(0, None)
        ...     strategy[:] = (regrets + 1e-300) / (regrets + 1e-300).sum()
        ...     return value
        >>> hsvi.solve("kuhn_poker", hsvi.Rule(regret_matching_plus)).converged  # doctest: +SKIP
        True
    """

    def __init__(
        self,
        update: Callable[..., float],
        memory: int = 1,
        average: float = 1,
        *,
        alternating: bool = True,
        last: bool = False,
        **parameters: Any,
    ) -> None:
        function = getattr(update, "py_func", update)  # It may have numba's decorator.
        if not isinstance(function, FunctionType):
            raise InputError(f"a rule cannot be {update!r:.100}, which is no function. {_SHAPE}")
        if not (_is(memory, numbers.Integral) and 0 <= memory <= _MAX_MEMORY):
            raise InputError(
                f"a rule's memory cannot be {memory!r}. Give the count of the numbers that it "
                f"keeps for each action, from 0 to {_MAX_MEMORY}."
            )
        if not (_is(average, numbers.Real) and 0 <= average <= MAX_EXPONENT):
            raise InputError(
                f"a rule's average cannot be {average!r}. Give an exponent from 0 to "
                f"{MAX_EXPONENT}: 0 for the uniform average, 1 for the linear one."
            )
        for name, value in (("alternating", alternating), ("last", last)):
            if not isinstance(value, bool):
                raise InputError(f"a rule's {name} cannot be {value!r}. Give True or False.")
        self.update, self.memory, self.average = function, int(memory), float(average)
        self.alternating, self.last = alternating, last
        arguments = list(inspect.signature(function).parameters.values())
        if len(arguments) < 4 or any(a.kind is not a.POSITIONAL_OR_KEYWORD for a in arguments):
            raise InputError(f"the rule {self.name} has other arguments than a rule's. {_SHAPE}")
        if taken := [a.name for a in arguments[4:] if a.name in _SETTINGS]:
            raise InputError(
                f"the rule {self.name} has a parameter {taken[0]}, as Rule itself does. Rename it."
            )
        if _rebinds(function, written := arguments[1].name):
            raise InputError(
                f"the rule {self.name} assigns to {written}, which changes no strategy. "
                f"Write into it, as in {written}[:] = ..."
            )
        self.parameters = bound(self.name, {a.name: a.default for a in arguments[4:]}, parameters)

    @property
    def name(self) -> str:
        """The name of `update`, which results carry."""
        return self.update.__name__

    @property
    def settings(self) -> dict[str, Any]:
        """All that a method's text may change: the parameters, and the kind of iteration."""
        ours = {"average": self.average, "alternating": self.alternating, "last": self.last}
        return self.parameters | ours

    def replace(self, **settings: Any) -> Self:
        """A copy with other settings.

        Args:
            **settings: New values of parameters, or of `Rule`'s own arguments.

        Returns:
            The new rule.
        """
        settings = {"memory": self.memory} | self.settings | settings
        return type(self)(self.update, **settings)

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value!r}" for name, value in self.settings.items())
        return f"Rule({self.name}, memory={self.memory}{settings})"


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _rebinds(function: FunctionType, name: str) -> bool:
    """Whether the function has `name = ...`, other than by an operator that works in place."""
    for before, step in itertools.pairwise(dis.get_instructions(function)):
        target = step.argval[0] if isinstance(step.argval, tuple) and step.argval else step.argval
        is_in_place = before.opname == "BINARY_OP" and before.argrepr.endswith("=")
        if step.opname.startswith("STORE_FAST") and target == name and not is_in_place:
            return True
    return False


def bound(method: str, defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """All the parameters of a method, in order. `Parameter.empty` marks one without a default."""
    for name in given:
        if name not in defaults:
            if name == "seed":
                raise InputError(
                    f"{method} has no parameter seed. Give seed=, or seeds= to compare."
                )
            known = f"Its parameters are {', '.join(defaults)}." if defaults else "It has none."
            raise InputError(f"{method} has no parameter {name!r:.100}. {known}")
    for name, value in (values := defaults | given).items():
        if value is inspect.Parameter.empty:
            raise InputError(f"{method} has no value for its parameter {name}. Give {name}=...")
    return values


def fingerprint(value: Any) -> str:
    """A digest of a value, or of a function's code and of the globals that numba would freeze."""
    return hashlib.sha256(b"\0".join(_parts(value, set()))).hexdigest()


def _parts(value: Any, seen: set[int]) -> Iterator[bytes]:
    value, inner = _uncompiled(value), list[Any]()
    if isinstance(value, FunctionType) and not _is_of_library(value) and id(value) not in seen:
        seen.add(id(value))
        names = list(_names(value.__code__))
        used = [value.__globals__[name] for name in names if name in value.__globals__]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        modules = [vars(module) for module in used if isinstance(module, ModuleType)]
        members = (module.get(name) for module in modules for name in names)
        inner = [value.__code__, value.__defaults__, *used, *filter(_may_change, members)]
    elif isinstance(value, CodeType):
        inner = [value.co_code, value.co_names, *value.co_consts]
    elif isinstance(value, np.ndarray):
        inner = [value.shape, value.dtype.str, value.tobytes()]
    elif isinstance(value, tuple | list):
        inner = list(value)
    elif isinstance(value, ModuleType | FunctionType) or _is_of_library(value):
        yield getattr(value, "__name__", repr(value)).encode()
    else:  # Code that cannot be read, such as a jitclass, is the same only as the same object.
        yield f"{value!r} {id(value) if callable(value) else ''}".encode()
    for part in inner:
        yield from _parts(part, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _uncompiled(value: Any) -> Any:
    """The Python function within one of numba's decorators, or else the value itself."""
    is_compiled = type(value).__module__.startswith("numba.")
    return getattr(value, "__wrapped__", value) if is_compiled else value


def _is_of_library(value: Any) -> bool:
    module = getattr(value, "__module__", None) or type(value).__module__
    return callable(value) and module.partition(".")[0] in _LIBRARIES


def _may_change(member: Any) -> bool:
    """Whether a module's member is a constant or compiled code, and not a library's function."""
    is_constant = isinstance(member, numbers.Number | tuple | np.ndarray)
    return is_constant or _uncompiled(member) is not member
