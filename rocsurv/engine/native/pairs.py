"""Adding to two neighbouring doubles at once, which is nearly all the work of a histogram."""

from typing import Any

from llvmlite import ir
from numba import types

from rocsurv.engine.native.compiling import Index, instruction, part
from rocsurv.engine.timeline import Floats

_PAIR = ir.VectorType(ir.DoubleType(), 2)


@instruction
def _add(typing: Any, array: Any, at: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        pointer, pair = builder.bitcast(start, _PAIR.as_pointer()), ir.Constant(_PAIR, ir.Undefined)
        for lane in range(2):
            pair = builder.insert_element(pair, arguments[2 + lane], ir.IntType(32)(lane))
        builder.store(builder.fadd(builder.load(pointer, align=8), pair), pointer, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.float64, types.float64), generate


@part
def add_pair(array: Floats, at: Index, first: float, second: float) -> None:
    """Add to `array[at]` and the number after it. The array must be contiguous."""
    array[at + 1]  # compiles to nothing, unless bounds are being checked
    _add(array, at, first, second)
