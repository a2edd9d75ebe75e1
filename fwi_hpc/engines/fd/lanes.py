"""More operations on `simd`'s registers: lanes from their neighbours, and numbers of 16 bits."""

from typing import Any

from llvmlite import ir
from numba import types

from fwi_hpc.engines.fd.simd import (
    _I32,
    _VECTOR,
    WIDTH,
    _as_bytes,
    _call,
    _element,
    _lanes,
    _shuffle,
    intrinsic,
)

#: `neighbours` reaches this many lanes to either side.
SIDE = 4
_WORDS, _HALVES = ir.VectorType(_I32, WIDTH), ir.VectorType(ir.IntType(16), WIDTH)


@intrinsic
def neighbours(_: Any, above: Any, here: Any, below: Any) -> Any:
    """Of three registers in a row: entry SIDE + k holds what lies k lanes on from `here`."""
    result = types.UniTuple(_lanes, 2 * SIDE + 1)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, middle, last = arguments
        before = [_shuffle(builder, first, middle, WIDTH + k, WIDTH) for k in range(-SIDE, 0)]
        after = [_shuffle(builder, middle, last, k, WIDTH) for k in range(SIDE + 1)]
        return context.make_tuple(builder, result, before + after)

    return result(_lanes, _lanes, _lanes), generate


@intrinsic
def reflections(_: Any, value: Any) -> Any:
    """The register above this one in a mirror: at its first lane, and half a lane before that."""
    result = types.UniTuple(_lanes, 2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        orders = ([(first - lane) % WIDTH for lane in range(WIDTH)] for first in (0, -1))
        mirrored = [builder.shuffle_vector(*2 * arguments, _WORDS(order)) for order in orders]
        return context.make_tuple(builder, result, mirrored)

    return result(_lanes), generate


@intrinsic
def store_short(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Rounds to bfloat16, the upper half of a float32, in an array of uint16."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        words = builder.add(builder.bitcast(arguments[2], _WORDS), _WORDS([0x8000] * WIDTH))
        halves = builder.trunc(builder.lshr(words, _WORDS([16] * WIDTH)), _HALVES)
        address = _element(context, builder, signature, arguments)
        builder.store(halves, builder.bitcast(address, _HALVES.as_pointer()), align=2)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def load_short(_: Any, array: Any, index: Any) -> Any:
    """What `store_short` left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _element(context, builder, signature, arguments)
        halves = builder.load(builder.bitcast(address, _HALVES.as_pointer()), align=2)
        words = builder.shl(builder.zext(halves, _WORDS), _WORDS([16] * WIDTH))
        return builder.bitcast(words, _VECTOR)

    return _lanes(array, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Asks for array[index] to be brought into the second cache. Any index will do."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        address = _as_bytes(builder, builder.gep(data, [arguments[1]]))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _I32(0), _I32(2), _I32(1))

    return types.void(array, types.intp), generate
