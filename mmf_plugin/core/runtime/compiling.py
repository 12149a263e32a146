"""The decorators that compile kernels.

Kernels release the GIL, so that `threads.each` can spread them over plain threads.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numba
from numba.core import event

from mmf_plugin.core.runtime.kernel_cache import keep_on_disk
from mmf_plugin.core.runtime.pipeline import Pipeline

Unrolled = tuple[int, ...]

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},  # NaN and infinity keep their meaning
    "no_cfunc_wrapper": True,
    "pipeline_class": Pipeline,
}


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, and keep the code on disk if there is anywhere to write it."""
    compiled = numba.njit(**_OPTIONS, **options)(function)
    keep_on_disk(compiled)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that allocates nothing. It skips the reference counts of shared arrays, which stall threads."""
    return kernel(function, _nrt=False)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Part of a `bare_kernel`, which Python itself cannot call. It is inlined, as a call copies every array's shape."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False, "forceinline": True}
    compiled: Any = numba.njit(**options)(function)
    # Left to itself, numba compiles a routine once more for each constant that is passed to it.
    for_types = compiled.get_call_template
    compiled.get_call_template = lambda given, named: for_types(tuple(map(numba.types.unliteral, given)), named)
    return compiled


def unrolled(size: int) -> Unrolled:
    """A tuple whose length, `size` + 1, a kernel knows as it compiles, so that it can unroll short loops."""
    return (0,) * (size + 1)


class _Announcer(event.Listener):
    def __init__(self, then: Callable[[], object] | None) -> None:
        self.announced, self.then = False, then

    def on_start(self, _: event.Event) -> None:
        if not self.announced:
            self.announced = True
            print("Compiling the numerical kernels for this machine; later runs skip this.", flush=True)
            if self.then:
                self.then()

    def on_end(self, _: event.Event) -> None:
        pass


def announcing_compilation(then: Callable[[], object] | None = None) -> AbstractContextManager[Any]:
    """While this is open, say so once if a kernel has to be compiled, and call `then`."""
    return event.install_listener("numba:compile", _Announcer(then))
