"""A hint that memory will soon be read. Without it, growth on large cohorts mostly waits for bins."""

from typing import Any

from llvmlite import ir
from numba import types

from rocsurv.engine.native.compiling import instruction


@instruction
def prefetch(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Start loading `array[row, column]` of a C-ordered array. A hint reads nothing, so it cannot fault."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        offset = builder.add(builder.mul(arguments[1], builder.extract_value(view.shape, 1)), arguments[2])
        address = builder.bitcast(builder.gep(view.data, [offset]), ir.IntType(8).as_pointer())
        for_reading, into_every_cache, as_data = (ir.Constant(ir.IntType(32), flag) for flag in (0, 3, 1))
        hint = [address, for_reading, into_every_cache, as_data]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in hint])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch", fnty=kind), hint)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.intp), generate
