"""Named tuples that kernels see through a pointer.

Numba copies a tuple field by field at each call, and counts references to all its arrays. For
tuples of dozens of arrays, that code takes longer to compile than the arithmetic.
"""

from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


def by_reference(cls: Class) -> Class:
    """Marks a `NamedTuple` that Python builds, and of which kernels only read fields by name."""

    @typeof_impl.register(cls)
    def view_of(value: Any, context: Any) -> "_TupleView":
        return _TupleView(
            cls.__name__, value._fields, [typeof_impl(member, context) for member in value]
        )

    return cls


class _TupleView(types.Type):
    whole: Any  # the type of the tuple that it points to, within which inner tuples lie

    def __init__(self, name: str, fields: tuple[str, ...], members: list[Any]) -> None:
        self.members = dict(zip(fields, members, strict=True))
        self.whole = types.Tuple(
            [part.whole if isinstance(part, _TupleView) else part for part in members]
        )
        listed = ", ".join(f"{field}: {member}" for field, member in self.members.items())
        super().__init__(f"{name}({listed})")


@register_model(_TupleView)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, view: _TupleView) -> None:
        super().__init__(manager, view, ir.IntType(8).as_pointer())


@unbox(_TupleView)
def _unbox(view: _TupleView, value: Any, call: Any) -> Any:
    """The tuple lies on the stack, and holds its arrays, until the kernel returns."""
    whole = call.unbox(view.whole, value)

    def release() -> None:
        call.context.nrt.decref(call.builder, view.whole, whole.value)
        if whole.cleanup is not None:
            whole.cleanup()

    place = cgutils.alloca_once_value(call.builder, whole.value)
    return NativeValue(call.builder.bitcast(place, cgutils.voidptr_t), whole.is_error, release)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _TupleView

    def generic_resolve(self, view: _TupleView, field: str) -> Any:
        return view.members.get(field)


@lower_getattr_generic(_TupleView)
def _field(context: Any, builder: Any, view: _TupleView, pointer: Any, field: str) -> Any:
    member, whole = view.members[field], context.get_value_type(view.whole)
    index = list(view.members).index(field)
    place = cgutils.gep_inbounds(builder, builder.bitcast(pointer, whole.as_pointer()), 0, index)
    if isinstance(member, _TupleView):
        return builder.bitcast(place, cgutils.voidptr_t)
    value = _load_constant(builder, place, context.get_value_type(member))
    return impl_ret_borrowed(context, builder, member, value)


def _load_constant(builder: Any, place: Any, kind: Any) -> Any:
    """Tells LLVM that no store changes the value, so that it moves the loads out of loops."""
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(place)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = kind(ir.Undefined)
    for index, part in enumerate(kind.elements):
        inner = _load_constant(builder, cgutils.gep_inbounds(builder, place, 0, index), part)
        value = builder.insert_value(value, inner, index)
    return value
