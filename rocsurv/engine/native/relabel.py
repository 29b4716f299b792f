"""A byte for each of a block of rows, kept in vector registers while splits are applied. See `routing.py`."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import models, register_model
from numpy.typing import NDArray

from rocsurv.engine.native.compiling import instruction, part

BLOCK = 256  # rows

_BYTE = ir.IntType(8)
_VECTOR = ir.VectorType(_BYTE, 32)
_VECTORS = ir.ArrayType(_VECTOR, BLOCK // _VECTOR.count)

Labels = Any  # exists only in compiled code


class _LabelsType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Labels")


_LABELS = _LabelsType()


@register_model(_LabelsType)
class _LabelsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTORS)


@instruction
def zero_labels(typing: Any) -> Any:
    return _LABELS(), lambda context, builder, signature, arguments: ir.Constant(_VECTORS, None)


@instruction
def _relabel(typing: Any, labels: Any, bins: Any, first: Any, old: Any, new: Any, low: Any, span: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def in_every_lane(byte: Any) -> Any:
            one = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), byte, ir.IntType(32)(0))
            return builder.shuffle_vector(
                one, one, ir.Constant(ir.VectorType(ir.IntType(32), _VECTOR.count), None)
            )

        old, new, low, span = map(in_every_lane, arguments[3:])
        start = builder.gep(context.make_array(bins)(context, builder, arguments[1]).data, [arguments[2]])
        start, result = builder.bitcast(start, _VECTOR.as_pointer()), arguments[0]
        for i in range(_VECTORS.count):
            held, values = (
                builder.extract_value(result, i),
                builder.load(builder.gep(start, [ir.IntType(32)(i)]), align=1),
            )
            is_within = builder.icmp_unsigned("<=", builder.sub(values, low), span)
            moves = builder.and_(is_within, builder.icmp_unsigned("==", held, old))
            result = builder.insert_value(result, builder.select(moves, new, held), i)
        return result

    return _LABELS(_LABELS, bins, types.intp, *[types.uint8] * 4), generate


@part
def relabel(
    labels: Labels, bins: NDArray[np.uint8], first: int, old: int, new: int, low: int, span: int
) -> Labels:
    """`old` labels become `new` where the bins from `first` on are `low` to `low + span`, modulo 256."""
    bins[first + BLOCK - 1]  # compiles to nothing, unless bounds are being checked
    return _relabel(labels, bins, first, old, new, low, span)


@instruction
def write_labels(typing: Any, labels: Any, target: Any) -> Any:
    """Write the labels into an array of `BLOCK` bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = context.make_array(target)(context, builder, arguments[1]).data
        builder.store(arguments[0], builder.bitcast(start, _VECTORS.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(_LABELS, target), generate
