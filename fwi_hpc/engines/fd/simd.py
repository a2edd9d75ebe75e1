"""The engine's low-level tricks: vector registers, denormals and counters shared by threads.

LLVM does not vectorise the stencils reliably by itself, so they are written on `Lanes`, a
register of float32 that adds and multiplies like a number. Nothing here checks bounds.
"""

import operator
import platform
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import binding, ir
from numba import config, extending, njit, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from fwi_hpc.domain import Array

Lanes: TypeAlias = Any
# An intrinsic is called without its first argument, which type checkers cannot know.
intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

_X86 = platform.machine().lower() in ("x86_64", "amd64")
_ARM = platform.machine().lower() in ("aarch64", "arm64")


def _features() -> list[str]:
    features = config.CPU_FEATURES  # type: ignore[attr-defined]  # set from the environment
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return features.split(",") if config.ENABLE_AVX else []  # type: ignore[attr-defined]


_FEATURES = _features()
#: On processors with registers of four numbers, LLVM takes two for each of ours.
WIDTH = 16 if "+avx512f" in _FEATURES else 8
#: The ranks of one job may differ in `WIDTH`, so a mesh is laid out for the widest register.
WIDEST = 16
#: Cells that surround the updated ones, which cover the reach of two differences.
HALO = 8
#: Where a column's registers begin. The first is the one above the updated rows.
TOP = HALO - WIDTH

# Kernels allocate nothing, so they do without numba's reference counts, which cost more than a
# short column's arithmetic.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_njit: Callable[..., Any] = njit  # its hints lack these options
inlined: Any = _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
kernel: Any = _njit(cache=True, nogil=True, **_OPTIONS)


def aligned_zeros(size: int) -> Array:
    """Float32 zeros that start on a cache line."""
    room = np.zeros(size + 16, np.float32)
    skip = -room.ctypes.data % 64 // 4
    return room[skip : skip + size]


def column_zeros(size: int) -> Array:
    """Zeros for columns of a mesh: row `HALO` starts a cache line, and row `TOP` exists."""
    return aligned_zeros(size + WIDEST)[WIDEST - HALO :][:size]


def register_start(row: Any, width: int = WIDTH) -> Any:
    """The first row from this one on at which a register begins."""
    return row + (HALO - row) % width


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"float32x{WIDTH}")


_lanes = _LanesType()
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_I32, _I64 = ir.IntType(32), ir.IntType(64)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of array[index], which are the call's first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]], inbounds=True)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """array[index : index + WIDTH]"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _element(context, builder, signature, arguments)
        return builder.load(builder.bitcast(address, _VECTOR.as_pointer()), align=4)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """array[index : index + WIDTH] = value"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _element(context, builder, signature, arguments)
        builder.store(arguments[2], builder.bitcast(address, _VECTOR.as_pointer()), align=4)
        # LLVM does not unroll a loop with assembly in it, which suits columns this short.
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def delays(_: Any, earlier: Any, later: Any) -> Any:
    """Two registers in a row give eight: `later`, and the same delayed by one to seven lanes."""
    result = types.UniTuple(_lanes, 8)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above, below = arguments
        delayed = [_shuffle(builder, above, below, WIDTH - k, WIDTH) for k in range(8)]
        if WIDTH == 8 and "+avx2" in _FEATURES:  # LLVM takes two shuffles where one will do
            binding.initialize_native_asmparser()
            kind = ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR])
            for k in 1, 2, 3, 5, 6, 7:
                pair = (below, delayed[4]) if k < 4 else (delayed[4], above)
                text = f"vpalignr $${-4 * k % 16}, $2, $1, $0"
                delayed[k] = builder.asm(kind, text, "=x,x,x", pair, side_effect=False)
        return context.make_tuple(builder, result, delayed)

    return result(_lanes, _lanes), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (sums,) = arguments
        while half := sums.type.count // 2:
            parts = (_shuffle(builder, sums, sums, k, half) for k in (0, half))
            sums = builder.fadd(*parts)
        return builder.extract_element(sums, _I32(0))

    return types.float32(_lanes), generate


def _shuffle(builder: Any, first: Any, second: Any, start: int, count: int) -> Any:
    """Some lanes in a row, of the two registers laid end to end."""
    lanes = ir.VectorType(_I32, count)(list(range(start, start + count)))
    return builder.shuffle_vector(first, second, lanes)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), number, _I32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_I32, WIDTH), None))


def _define(instruction: str, *operators: Callable[..., Any]) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            a, b = (
                _spread(context, builder, *pair)
                for pair in zip(arguments, signature.args, strict=True)
            )
            return getattr(builder, instruction)(a, b, flags=["contract"])  # fused multiply-add

        return _lanes(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares the signatures
        return (lambda left, right: apply(left, right)) if _lanes in (left, right) else None

    for each in operators:
        overload(each, jit_options={"forceinline": True})(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)

# The control bits that make the processor treat denormal numbers as zero.
FLUSH_DENORMALS = 0x8040 if _X86 else 1 << 24


def _as_bytes(builder: Any, pointer: Any) -> Any:
    """The LLVM of older releases of numba still tells pointers apart by their types."""
    return builder.bitcast(pointer, cgutils.voidptr_t)


@intrinsic
def float_mode(_: Any) -> Any:
    """This thread's floating-point control word; zero on processors that we do not know."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _X86:
            slot = cgutils.alloca_once(builder, _I32)
            _call(builder, "llvm.x86.sse.stmxcsr", ir.VoidType(), _as_bytes(builder, slot))
            return builder.zext(builder.load(slot), _I64)
        return _call(builder, "llvm.aarch64.get.fpcr", _I64) if _ARM else _I64(0)

    return types.int64(), generate


@intrinsic
def set_float_mode(_: Any, mode: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        if _X86:
            slot = cgutils.alloca_once_value(builder, builder.trunc(arguments[0], _I32))
            _call(builder, "llvm.x86.sse.ldmxcsr", ir.VoidType(), _as_bytes(builder, slot))
        elif _ARM:
            _call(builder, "llvm.aarch64.set.fpcr", ir.VoidType(), arguments[0])

    return types.void(types.int64), generate


@intrinsic
def publish(_: Any, counters: Any, index: Any, value: Any) -> Any:
    """Sets an int64 counter, so that a thread that sees it also sees all earlier stores."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _element(context, builder, signature, arguments)
        builder.store_atomic(arguments[2], address, "release", 8)

    return types.void(counters, types.intp, types.int64), generate


@intrinsic
def wait_for(_: Any, counters: Any, index: Any, value: Any) -> Any:
    """Gives way to other threads until the counter has reached the value."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _element(context, builder, signature, arguments)
        look, pause, done = (builder.append_basic_block() for _ in range(3))
        builder.branch(look)
        builder.position_at_end(look)
        seen = builder.load_atomic(address, "acquire", 8)
        builder.cbranch(builder.icmp_signed(">=", seen, arguments[2]), done, pause)
        builder.position_at_end(pause)
        _call(builder, "sched_yield", _I32)
        builder.branch(look)
        builder.position_at_end(done)

    return types.void(counters, types.intp, types.int64), generate
