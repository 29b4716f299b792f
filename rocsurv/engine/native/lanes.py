"""Twenty doubles that compiled loops keep in vector registers.

The sweep over bins carries a running sum for each grid time. LLVM does not vectorise so short an inner
loop of unknown length, so this type spells the vectors out. They are generic ones, valid on any processor.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from rocsurv.engine.native.compiling import instruction, part
from rocsurv.engine.timeline import Floats

N_LANES = 20  # the default K, so that one pass covers the grid

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_VECTORS = ir.ArrayType(_VECTOR, N_LANES // _VECTOR.count)
_ZERO = ir.Constant(_VECTOR, None)
_EACH = range(_VECTORS.count)

Lanes = Any  # exists only in compiled code


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTORS)


def _join(builder: Any, vectors: list[Any]) -> Any:
    lanes = ir.Constant(_VECTORS, ir.Undefined)
    for i, vector in enumerate(vectors):
        lanes = builder.insert_value(lanes, vector, i)
    return lanes


@instruction
def _read(typing: Any, array: Any, first: Any, clear: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        start = builder.bitcast(start, _VECTOR.as_pointer())
        pointers = [builder.gep(start, [ir.Constant(ir.IntType(32), i)]) for i in _EACH]
        vectors = [builder.load(pointer, align=8) for pointer in pointers]
        with builder.if_then(arguments[2]):
            for pointer in pointers:
                builder.store(_ZERO, pointer, align=8)
        return _join(builder, vectors)

    return _LANES(array, types.intp, types.boolean), generate


@part
def read(array: Floats, first: int, clear: bool) -> Lanes:
    """The lanes from `array[first]` on, which `clear` then sets to 0. The array must be contiguous."""
    array[first + N_LANES - 1]  # compiles to nothing, unless bounds are being checked
    return _read(array, first, clear)


@instruction
def zeros(typing: Any) -> Any:
    return _LANES(), lambda context, builder, signature, arguments: ir.Constant(_VECTORS, None)


@instruction
def absolute_sum(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        absolute = builder.module.declare_intrinsic(f"llvm.fabs.v{_VECTOR.count}f64", fnty=kind)
        total, *others = (builder.call(absolute, [builder.extract_value(arguments[0], i)]) for i in _EACH)
        for vector in others:
            total = builder.fadd(total, vector)
        a, b, c, d = (builder.extract_element(total, ir.Constant(ir.IntType(32), i)) for i in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_LANES), generate


@instruction
def add(typing: Any, total: Any, more: Any, in_first: Any) -> Any:
    """total + more, lane by lane, with the number `in_first` added to the first lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, more = ([builder.extract_value(lanes, i) for i in _EACH] for lanes in arguments[:2])
        more[0] = builder.fadd(more[0], builder.insert_element(_ZERO, arguments[2], ir.IntType(32)(0)))
        return _join(builder, list(map(builder.fadd, total, more)))

    return _LANES(_LANES, _LANES, types.float64), generate


@instruction
def add_cross_product(typing: Any, total: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """total + (a b - c d), lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = []
        for i in _EACH:
            total, a, b, c, d = (builder.extract_value(lanes, i) for lanes in arguments)
            vectors.append(builder.fadd(total, builder.fsub(builder.fmul(a, b), builder.fmul(c, d))))
        return _join(builder, vectors)

    return _LANES(*[_LANES] * 5), generate
