"""Arrays inside a kernel as C has them: an address, and sizes that the compiler can see.

numba indexes an array through sizes that it reads as the kernel runs, and checks every index for being negative.
For kernels that work on many small blocks, that takes much of the time, both to run and to compile. A view has
neither: `view(blocks, 4, m)[n, i, j]` is the entry at (n * 4 + i) * m + j. It can only be indexed, with as many
indices as it has axes and none of them negative. It must not outlive the kernel's call.

Each `intrinsic` is called with the types of its arguments as a kernel compiles. It returns its signature, and a
function that writes its LLVM instructions.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

_CACHE_LINE = 64


class _ViewType(types.Type):
    def __init__(self, dtype: types.Type, ndim: int) -> None:
        self.dtype = dtype
        self.ndim = ndim
        super().__init__(name=f"View({dtype}, {ndim})")


@register_model(_ViewType)
class _ViewModel(models.StructModel):
    """The address, followed by the size of each axis but the first."""

    def __init__(self, manager: Any, numba_type: _ViewType) -> None:
        sizes = [(f"size_{axis}", types.intp) for axis in range(1, numba_type.ndim)]
        super().__init__(manager, numba_type, [("data", types.CPointer(numba_type.dtype)), *sizes])


def _view(_: Any, array: Any, *sizes: Any) -> Any:
    """View a C-ordered array, of floats, integers or lanes, as (any number, *sizes). With no sizes it is flat."""
    if array.layout != "C":
        return None  # which numba reports as a typing error
    viewed = _ViewType(array.dtype, len(sizes) + 1)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return cgutils.make_anonymous_struct(builder, [data, *_integers(context, builder, signature, arguments)])

    return viewed(array, types.StarArgTuple.from_types(sizes)), build


def _registers(_: Any, like: Any, unroll: Any) -> Any:
    """A short view on the stack, not yet filled, with the entries of the view `like`: floats or lanes.

    `unroll` is from `compiling.unrolled`, and gives its length. Nothing else can point to it, so once the loops
    over it are unrolled, the compiler keeps it in registers.
    """

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        entry = context.get_data_type(like.dtype)
        memory = cgutils.alloca_once(builder, ir.ArrayType(entry, len(unroll) - 1))
        return cgutils.make_anonymous_struct(builder, [builder.bitcast(memory, entry.as_pointer())])

    return _ViewType(like.dtype, 1)(like, unroll), build


def _integers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """A call's second argument, which is an integer or a tuple of them, as machine words."""
    given = signature.args[1]
    if isinstance(given, types.Integer):
        return [context.cast(builder, arguments[1], given, types.intp)]
    values = cgutils.unpack_tuple(builder, arguments[1], len(given))
    return [context.cast(builder, value, kind, types.intp) for value, kind in zip(values, given, strict=True)]


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Where `view[indices]` is."""
    offset, *indices = _integers(context, builder, signature, arguments)
    for axis, index in enumerate(indices, start=1):
        offset = builder.add(builder.mul(offset, builder.extract_value(arguments[0], axis)), index)
    return builder.gep(builder.extract_value(arguments[0], 0), [offset])


def _prefetch(_: Any, viewed: Any, index: Any, count: Any) -> Any:
    """Have the processor start to load `count` entries from `view[index]` on. They need not exist."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        byte_address = ir.IntType(8).as_pointer()
        declared = ir.FunctionType(ir.VoidType(), [byte_address, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, declared, "llvm.prefetch.p0")
        first = builder.bitcast(_address(context, builder, signature, arguments), byte_address)
        entry_bytes = context.get_abi_sizeof(context.get_data_type(viewed.dtype))
        size = builder.mul(arguments[2], arguments[2].type(entry_bytes))
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(_CACHE_LINE)) as (offset, _):
            builder.call(function, [builder.gep(first, [offset]), word(0), word(3), word(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.none(viewed, index, types.intp), build


def _is_entry(viewed: Any, indices: Any) -> bool:
    parts = getattr(indices, "types", [indices])
    is_whole = all(isinstance(part, types.Integer) for part in parts)
    return isinstance(viewed, _ViewType) and is_whole and len(parts) == viewed.ndim


@infer_global(operator.getitem)
class _Read(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        return arguments[0].dtype(*arguments) if _is_entry(*arguments) else None


@infer_global(operator.setitem)
class _Write(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        viewed, indices, _ = arguments
        return types.none(viewed, indices, viewed.dtype) if _is_entry(viewed, indices) else None


@lower_builtin(operator.getitem, _ViewType, types.Any)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    return context.unpack_value(builder, signature.return_type, address, align=1)


@lower_builtin(operator.setitem, _ViewType, types.Any, types.Any)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    address = _address(context, builder, signature, arguments)
    context.pack_value(builder, signature.args[2], arguments[2], address, align=1)
    return context.get_dummy_value()


view: Any = intrinsic(_view)
prefetch: Any = intrinsic(_prefetch)
registers: Any = intrinsic(_registers)
