"""One split applied to a block of rows at once, in vector registers. See `routing.py`."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from rocsurv.engine.native.compiling import instruction, part

BLOCK = 256  # rows

_BYTE = ir.IntType(8)
_BYTES = ir.VectorType(_BYTE, BLOCK)


@instruction
def _relabel(typing: Any, labels: Any, bins: Any, first: Any, old: Any, new: Any, low: Any, span: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def block(kind: Any, array: Any, offset: Any) -> Any:
            start = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
            return builder.bitcast(start, _BYTES.as_pointer())

        def in_every_lane(byte: Any) -> Any:
            one = builder.insert_element(ir.Constant(_BYTES, ir.Undefined), byte, ir.IntType(32)(0))
            return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(ir.IntType(32), BLOCK), None))

        old, new, low, span = map(in_every_lane, arguments[3:])
        place = block(labels, arguments[0], ir.IntType(32)(0))
        held, values = builder.load(place, align=1), builder.load(block(bins, *arguments[1:3]), align=1)
        is_within = builder.icmp_unsigned("<=", builder.sub(values, low), span)
        moves = builder.and_(is_within, builder.icmp_unsigned("==", held, old))
        builder.store(builder.select(moves, new, held), place, align=1)
        return context.get_dummy_value()

    return types.none(labels, bins, types.intp, *[types.uint8] * 4), generate


@part
def relabel(
    labels: NDArray[np.uint8], bins: NDArray[np.uint8], first: int, old: int, new: int, low: int, span: int
) -> None:
    """`old` labels become `new` where the bins from `first` on are `low` to `low + span`, modulo 256."""
    labels[BLOCK - 1], bins[first + BLOCK - 1]  # compiles to nothing, unless bounds are being checked
    _relabel(labels, bins, first, old, new, low, span)
