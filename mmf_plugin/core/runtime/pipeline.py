"""numba's compiler, less the work that kernels have no use for.

numba optimises every function as a whole program and makes machine code of it, although a routine is only ever inlined.
It also optimises the wrapper that unpacks a kernel's arguments, which for a few dozen arrays is as long as the kernel.
The methods that are overridden here are private to numba; `pyproject.toml` has the tested ceiling.
"""

import gc
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler


class _KernelLibrary(codegen.JITCodeLibrary):
    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(ir_module)


class _RoutineLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Leave that to the kernel. A function with this linkage can be inlined, and gets no code of its own."""
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "available_externally"


class Pipeline(compiler.Compiler):
    """Compiles a kernel, or with `forceinline` a routine."""

    def compile_extra(self, func: Any) -> Any:
        """Compile with the garbage collector paused, which would search numba's many objects again and again."""
        state = self.state
        library = _RoutineLibrary if state.flags.forceinline else _KernelLibrary
        state.library = library(state.targetctx.codegen(), func.__qualname__)
        state.library.enable_object_caching()
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()
