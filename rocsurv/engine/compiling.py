"""How the loops are compiled: on first use, once per machine, and without the interpreter lock.

Compile time is this design's weak point, so kernels allocate nothing and call no NumPy function.
Numba checks only a kernel's own file for changes: after editing a `part`, delete `__pycache__`.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# An int. Kernels pass a constant as np.int64, or Numba would compile the part anew for that value.
Index = Any


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return cast(Function, numba.njit(**options)(function))


def part(function: Function) -> Function:
    """Compile a loop that only kernels call. With no Python wrapper it compiles faster."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def summing_part(function: Function) -> Function:
    """A part whose sums may be taken in any order, so that they vectorise."""
    return cast(Function, register_jitable(error_model="numpy", fastmath={"reassoc", "nsz"})(function))


def instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step written in LLVM's own language. Callers leave out its first argument, Numba's typing context."""
    return intrinsic(function)


class _CompileNotice(event.Listener):
    """Explains the pause before a first result."""

    said = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("rocsurv."):
            self.said = True
            print("rocsurv is compiling for this machine; later runs reuse the result.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
