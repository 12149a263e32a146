"""Eight numbers at once, for kernels that do the same small computation on many charts, faces or fields.

The loops inside such a computation are too short for the compiler to vectorise, so the kernels vectorise
across computations instead. Inside a kernel, `lanes(array)` views an array whose last axis has length
`WIDTH` as one whose entries are eight numbers each. Those add, subtract, multiply and divide like floats,
and mix with floats. LLVM maps them to whatever vector registers the processor has.

numba has no public vector type, so this module defines one. Each `intrinsic` below is called with the types of
its arguments as a kernel compiles. It returns its signature, and a function that writes its LLVM instructions.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable
from numba.np.arrayobj import populate_array

from mmf_plugin.arrays import Floats

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLOAT_BYTES = 8


def zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no lanes in it straddle two."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH)
    address = memory.__array_interface__["data"][0]
    start = -address % (_FLOAT_BYTES * WIDTH) // _FLOAT_BYTES
    return memory[start : start + size].reshape(shape)


class _LanesType(types.Type):
    """numba's name for `WIDTH` floats. A variable that is sometimes a float and sometimes lanes is lanes."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")

    def can_convert_from(self, context: Any, other: types.Type) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None

    def unify(self, context: Any, other: types.Type) -> Any:
        return self if isinstance(other, types.Float) else None


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Lanes are held as one LLVM vector."""

    def __init__(self, manager: Any, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


@lower_cast(types.Float, _LanesType)
def _broadcast(context: Any, builder: Any, source: types.Type, _: types.Type, value: Any) -> Any:
    """A float becomes lanes by being put in the first, and copied from there to all."""
    index = ir.IntType(32)
    double = context.cast(builder, value, source, types.float64)
    in_first = builder.insert_element(_VECTOR(None), double, index(0))
    all_from_first = ir.VectorType(index, WIDTH)(None)
    return builder.shuffle_vector(in_first, in_first, all_from_first)


def _view(_: Any, array: Any) -> Any:
    """View a C-ordered (..., WIDTH) array as (...) lanes.

    A one-dimensional array stays as it is, so that one kernel serves for one computation and for eight.
    """
    if array.ndim == 1:
        return array(array), lambda context, builder, signature, arguments: arguments[0]
    if array.layout != "C" or array.dtype != types.float64:
        return None  # which numba reports as a typing error
    viewed = types.Array(_LANES, array.ndim - 1, "C", aligned=False)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(viewed)(context, builder)
        shape = cgutils.unpack_tuple(builder, source.shape)[:-1]
        strides = cgutils.unpack_tuple(builder, source.strides)[:-1]
        data = builder.bitcast(source.data, view.data.type)
        return populate_array(view, data, shape, strides, itemsize=strides[-1], meminfo=None)._getvalue()

    return viewed(array), build


def _define_arithmetic(instruction: str, *operations: Any) -> None:
    """Make Python's `operations` mean an LLVM instruction whenever either side is lanes."""

    def signature(left: Any, right: Any) -> Any:
        return _LANES(_LANES, _LANES) if _LANES in (left, right) else None

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments)

    for operation in operations:
        type_callable(operation)(lambda context: signature)
        lower_builtin(operation, _LANES, _LANES)(build)


def _elementwise(name: str) -> Any:
    """One of LLVM's functions of a float, applied to each lane."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        declared = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, declared, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, arguments)

    return intrinsic(lambda _, value: (_LANES(_LANES), build))


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv, operator.itruediv)
lanes: Any = intrinsic(_view)
sqrt = _elementwise("sqrt")
absolute = _elementwise("fabs")
