"""Eight numbers at once, for kernels that do the same small computation on many charts, faces or fields.

The loops inside such a computation are too short for the compiler to vectorise, so the kernels vectorise
across computations instead. Inside a kernel, `lanes(array)` views an array whose last axis has length
`WIDTH` as one whose entries are eight numbers each. Those add, subtract, multiply and divide like floats,
and mix with floats. LLVM maps them to whatever vector registers the processor has.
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


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")

    def can_convert_from(self, context: Any, other: types.Type) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None

    def unify(self, context: Any, other: types.Type) -> Any:
        return self if isinstance(other, types.Float) else None


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


@lower_cast(types.Float, _LanesType)
def _broadcast(context: Any, builder: Any, source: types.Type, _: types.Type, value: Any) -> Any:
    index = ir.IntType(32)
    single = builder.insert_element(_VECTOR(None), context.cast(builder, value, source, types.float64), index(0))
    return builder.shuffle_vector(single, single, ir.VectorType(index, WIDTH)(None))


def zeros(*shape: int) -> Floats:
    """An array that starts on a cache line, so that no lanes in it straddle two."""
    memory = np.zeros(math.prod(shape) + WIDTH)
    start = -memory.__array_interface__["data"][0] % (8 * WIDTH) // 8
    return memory[start : start + math.prod(shape)].reshape(shape)


def _view(_: Any, array: Any) -> Any:
    """View a C-ordered (..., WIDTH) array as (...) lanes. A one-dimensional array stays as it is."""
    if array.ndim == 1:
        return array(array), lambda context, builder, signature, arguments: arguments[0]
    viewed = types.Array(_LANES, array.ndim - 1, "C", aligned=False)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source, view = (
            context.make_array(array)(context, builder, arguments[0]),
            context.make_array(viewed)(context, builder),
        )
        shape, strides = (cgutils.unpack_tuple(builder, sizes)[:-1] for sizes in (source.shape, source.strides))
        data = builder.bitcast(source.data, view.data.type)
        return populate_array(view, data, shape, strides, strides[-1], meminfo=None)._getvalue()

    return (viewed(array), build) if array.layout == "C" and array.dtype == types.float64 else None


def _define(instruction: str, *operations: Any) -> None:
    def typer(a: Any, b: Any) -> Any:
        return _LANES(_LANES, _LANES) if _LANES in (a, b) else None

    for operation in operations:
        type_callable(operation)(lambda context: typer)
        lower_builtin(operation, _LANES, _LANES)(lambda context, builder, _, pair: getattr(builder, instruction)(*pair))


def _elementwise(name: str) -> Any:
    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), arguments)

    return intrinsic(lambda _, value: (_LANES(_LANES), build))


def _symmetric_product(_: Any, lower: Any, inputs: Any, outputs: Any, unroll: Any) -> Any:
    """Set `outputs` to a symmetric matrix times `inputs`, and return their quadratic form.

    `lower` holds the lower triangle row by row, as floats or lanes, and `unroll` gives the size. The products
    are written out one by one, which keeps both vectors in registers; LLVM does not unroll a triangular loop.
    """
    size, fused = len(unroll) - 1, ("contract",)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer(argument: int, index: int) -> Any:
            kind = signature.args[argument]
            array = context.make_array(kind)(context, builder, arguments[argument])
            return cgutils.get_item_pointer(context, builder, kind, array, [context.get_constant(types.intp, index)])

        def load(argument: int, index: int) -> Any:
            value = builder.load(pointer(argument, index), align=8)
            return context.cast(builder, value, signature.args[argument].dtype, _LANES)

        def add_product(total: Any, a: Any, b: Any) -> Any:
            return builder.fadd(total, builder.fmul(a, b, flags=fused), flags=fused)

        x, y, energy = [load(1, i) for i in range(size)], [_VECTOR(None)] * size, _VECTOR(None)
        for entry, (i, j) in enumerate(np.transpose(np.tril_indices(size)).tolist()):
            value = load(0, entry)
            y[i] = add_product(y[i], value, x[j])
            if i != j:
                y[j] = add_product(y[j], value, x[i])
        for i in range(size):
            builder.store(y[i], pointer(2, i), align=8)
            energy = add_product(energy, x[i], y[i])
        return energy

    return _LANES(lower, inputs, outputs, unroll), build


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv, operator.itruediv)
lanes: Any = intrinsic(_view)
symmetric_product: Any = intrinsic(_symmetric_product)
sqrt, absolute = _elementwise("sqrt"), _elementwise("fabs")
