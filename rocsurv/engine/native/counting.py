"""Comparing a value with sixteen others at once. LLVM turns a bisection into branches, which often miss."""

from typing import Any

from llvmlite import ir
from numba import types

from rocsurv.engine.native.compiling import Index, instruction, part
from rocsurv.engine.timeline import Floats

WINDOW = 16

_DOUBLES = ir.VectorType(ir.DoubleType(), WINDOW)


@instruction
def _count(typing: Any, array: Any, first: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        others = builder.load(builder.bitcast(start, _DOUBLES.as_pointer()), align=8)
        one = builder.insert_element(ir.Constant(_DOUBLES, ir.Undefined), arguments[2], ir.IntType(32)(0))
        every = builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), WINDOW), None))
        bits = builder.bitcast(builder.fcmp_ordered("<=", others, every), ir.IntType(WINDOW))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(array, types.intp, types.float64), generate


@part
def count_reached(array: Floats, first: Index, value: float) -> int:
    """How many of the window from `array[first]` on are at most the value. The array must be contiguous."""
    array[first + WINDOW - 1]  # compiles to nothing, unless bounds are being checked
    return _count(array, first, value)
