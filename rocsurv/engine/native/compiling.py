"""How the loops are compiled: on first use, once per machine, and without the interpreter lock.

Compile time is this design's weak point, so kernels allocate nothing and call no NumPy function.
What we take from Numba's private parts only saves time or explains a pause, so each may fail to load.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.extending import intrinsic, register_jitable

from rocsurv.errors import RocsurvError

Function = TypeVar("Function", bound=Callable[..., Any])

# An int. Kernels pass a constant as np.int64, or Numba would compile the part anew for that value.
Index = Any

_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
with suppress(ImportError):
    from numba.core.cpu import CPUTargetOptions

    # With nothing allocated there are no references to count, which would slow both compiling and threads.
    _PRIVATE_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
    _OPTIONS |= {name: value for name, value in _PRIVATE_OPTIONS.items() if hasattr(CPUTargetOptions, name)}


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    if compiled is function:
        return cast(Function, _refuse_to_interpret)
    with suppress(Exception):  # no folder can be written, or Numba's private classes have changed
        from rocsurv.engine.native.caching import KernelCache

        compiled._cache = KernelCache(function)  # noqa: SLF001 (Numba has no public way to set it)
    return cast(Function, compiled)


def _refuse_to_interpret(*arguments: Any, **keywords: Any) -> NoReturn:
    """Python has none of the instructions, and would let the loops' small integers overflow."""
    raise RocsurvError(
        "rocsurv's loops run only when compiled, and NUMBA_DISABLE_JIT turns the compiler off. "
        "Unset it, and start Python again."
    )


def part(function: Function) -> Function:
    """Compile a loop that only kernels call. With no Python wrapper it compiles faster."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def summing_part(function: Function) -> Function:
    """A part whose sums may be taken in any order, so that they vectorise."""
    return cast(Function, register_jitable(**_OPTIONS, fastmath={"reassoc", "nsz"})(function))


def instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step written in LLVM's own language. Callers leave out its first argument, Numba's typing context."""
    return intrinsic(function)


with suppress(Exception):
    from numba.core import event

    class _CompileNotice(event.Listener):
        """Explains the pause before a first result."""

        said = False

        def on_start(self, started: Any) -> None:
            with suppress(Exception):
                if not self.said and started.data["dispatcher"].py_func.__module__.startswith("rocsurv."):
                    self.said = True
                    notice = "rocsurv is compiling for this machine; later runs reuse the result."
                    print(notice, file=sys.stderr)

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", _CompileNotice())
