"""Objects that Python and compiled code share. All pointer and callback plumbing is in this file.

A `@struct` class lists its fields as annotations: int, float, bool, arrays, other structs and Python callbacks.
Compiled code gets one pointer to it, so a call costs the same however many fields it has, and counts no references.
Python owns the memory.
"""

import ctypes
import functools
import weakref
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload_method,
    register_model,
    typeof_impl,
    unbox,
)

from ..errors import InputError
from .compiled import KERNEL_OPTIONS

Floats = Annotated[np.ndarray, np.float64, 1]
FloatRows = Annotated[np.ndarray, np.float64, 2]
Singles = Annotated[np.ndarray, np.float32, 1]
SingleRows = Annotated[np.ndarray, np.float32, 2]
Ints = Annotated[np.ndarray, np.int64, 1]
Flags = Annotated[np.ndarray, np.bool_, 1]
FlagRows = Annotated[np.ndarray, np.bool_, 2]
Callback = Callable[[int], Any]  # returns a number or None; compiled code uses it through `call`

_SCALARS = {
    int: (ctypes.c_int64, types.int64),
    float: (ctypes.c_double, types.float64),
    bool: (ctypes.c_bool, types.boolean),
}
_WORD = ir.IntType(64)
_METHODS: set[str] = set()
S = TypeVar("S", bound="type[Struct]")


class Struct(ctypes.Structure):
    """Base of every `@struct` class. Scalar fields start at zero."""

    _numba_type_: Any

    def __init__(self, **fields: Any) -> None:
        for name, value in fields.items():
            setattr(self, name, value)

    def export(self, *names: str) -> dict[str, Any]:
        """The named fields as plain data. Arrays are not copied."""
        fields = {name: getattr(self, name) for name in names}
        return {name: value.state_dict() if isinstance(value, Struct) else value for name, value in fields.items()}

    def state_dict(self) -> dict[str, Any]:
        return self.export(*(name for name, (kind, _) in self._numba_type_.fields.items() if kind != types.voidptr))

    def load_state_dict(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            current = getattr(self, name)
            if isinstance(current, Struct):
                current.load_state_dict(value)
            elif isinstance(current, np.ndarray):
                require_shape(name, np.shape(value), current.shape)
                current[...] = value
            else:
                setattr(self, name, value)


def require_shape(name: str, saved: tuple[Any, ...], own: tuple[Any, ...]) -> None:
    if saved != own:
        raise InputError(
            f"This state is of another task, or of an agent with other options: its '{name}' has the shape {saved}, "
            f"and not {own}."
        )


def weakly(method: Any) -> Any:
    """A method that its object can keep without a cycle. Cycles are collected late, and trees would pile up."""
    return functools.partial(method.__func__, weakref.proxy(method.__self__))


class _Reference:
    """Keeps a field's Python object alive, and mirrors its address (and an array's shape) for compiled code."""

    def __init__(self, name: str, dtype: Any = None, ndim: int = 0) -> None:
        self.name, self.dtype, self.ndim = name, dtype, ndim

    def __set__(self, owner: Struct, value: Any) -> None:
        if getattr(value, "__self__", None) is owner:
            value = weakly(value)
        if self.ndim:
            value = np.ascontiguousarray(value, self.dtype)
            words = (value.ctypes.data, *value.shape)
        else:
            words = (ctypes.addressof(value) if isinstance(value, Struct) else id(value),)
        getattr(owner, f"_at_{self.name}")[:] = words
        owner.__dict__[self.name] = value


def struct(cls: S) -> S:
    hints = {name: hint for name, hint in get_type_hints(cls, include_extras=True).items() if name[0] != "_"}
    layout: list[tuple[str, Any]] = []
    kinds = []
    for name, hint in hints.items():
        if hint in _SCALARS:
            layout.append((name, _SCALARS[hint][0]))
            kinds.append(_SCALARS[hint][1])
            continue
        dtype, ndim = get_args(hint)[1:] if get_origin(hint) is Annotated else (None, 0)
        layout.append((f"_at_{name}", ctypes.c_int64 * (1 + ndim)))
        setattr(cls, name, _Reference(name, dtype, ndim))
        if ndim:
            kinds.append(types.Array(numba.from_dtype(np.dtype(dtype)), ndim, "C"))
        else:
            kinds.append(types.voidptr if hint == Callback else hint._numba_type_)
    cls._fields_ = layout
    fields = {name: (kind, getattr(cls, slot).offset) for name, kind, (slot, _) in zip(hints, kinds, layout)}
    cls._numba_type_ = _StructType(f"{cls.__module__}.{cls.__qualname__}", fields)
    for name in dir(cls):
        member = getattr(cls, name, None)
        if hasattr(member, "py_func") or hasattr(member, "jit_options"):
            _expose(cls._numba_type_.name, name, getattr(member, "py_func", member))
    return cls


def _expose(owner: str, name: str, function: Any) -> None:
    """Numba allows one overload per attribute name, so each method gets a long name that `_Fields` leads to."""
    choose = functools.wraps(function)(lambda *arguments: function)
    _METHODS.add(f"{owner}.{name}")
    overload_method(
        _StructType, f"{owner}.{name}", strict=False, jit_options=getattr(function, "jit_options", KERNEL_OPTIONS)
    )(choose)


class _StructType(types.Type):
    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields
        super().__init__(name)


register_model(_StructType)(models.OpaqueModel)
typeof_impl.register(Struct)(lambda instance, context: instance._numba_type_)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, owner: _StructType, name: str) -> Any:
        if f"{owner.name}.{name}" in _METHODS:
            return self.context.resolve_getattr(owner, f"{owner.name}.{name}")
        return owner.fields[name][0] if name in owner.fields else None


def _slot(builder: Any, base: Any, offset: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(base, [_WORD(offset)]), kind.as_pointer())


@lower_getattr_generic(_StructType)
def _get_field(context: Any, builder: Any, owner: _StructType, base: Any, name: str) -> Any:
    kind, offset = owner.fields[name]
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, _slot(builder, base, offset, context.get_data_type(kind)))
    array = context.make_array(kind)(context, builder)
    data = builder.load(_slot(builder, base, offset, array.data.type))
    shape = [builder.load(_slot(builder, base, offset + 8 * (1 + axis), _WORD)) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(_StructType)
def _set_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, offset = signature.args[0].fields[name]
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    context.pack_value(builder, kind, value, _slot(builder, arguments[0], offset, context.get_data_type(kind)))


@unbox(_StructType)
def _unbox(owner: _StructType, instance: Any, c: Any) -> NativeValue:
    buffer = c.pyapi.alloca_buffer()  # a Py_buffer, whose first field is the address
    c.pyapi.get_buffer(instance, buffer)
    address = c.builder.load(c.builder.bitcast(buffer, cgutils.voidptr_t.as_pointer()))
    c.pyapi.release_buffer(buffer)
    return NativeValue(address)


def _call(typing_context: Any, callback: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        boxed = python.long_from_longlong(arguments[1])
        result = python.call_function_objargs(arguments[0], [boxed])
        python.decref(boxed)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)
        number = cgutils.alloca_once_value(builder, ir.DoubleType()(0))
        with builder.if_then(builder.icmp_unsigned("!=", result, python.borrow_none())):
            builder.store(python.float_as_double(result), number)
        python.decref(result)
        return builder.load(number)

    return types.float64(types.voidptr, types.int64), generate


def _prefetch(typing_context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(data, [context.cast(builder, arguments[1], row, types.int64)])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        to_read, keep_close, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(hint, [builder.bitcast(address, cgutils.voidptr_t), to_read, keep_close, as_data])
        return context.get_dummy_value()

    return types.none(array, row), generate


def _bit_cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda typing_context, value: (target(source), generate))


# Calls Python from compiled code. An exception, Ctrl-C included, travels out through the compiled frames.
call: Callable[[Callback, int], float] = intrinsic(_call)
# Has the processor start to fetch a row that will soon be read. A row that does not exist does no harm.
prefetch: Callable[[np.ndarray, int], None] = intrinsic(_prefetch)
bits_of: Callable[[float], int] = _bit_cast(types.float64, types.int64)
single_from_bits: Callable[[Any], Any] = _bit_cast(types.int32, types.float32)


def breathe(_: int) -> None:
    """A callback that does nothing, so that Python can answer Ctrl-C and run its other threads."""
