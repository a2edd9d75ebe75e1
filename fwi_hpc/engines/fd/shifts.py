"""A register's neighbours along a column, by one instruction each where there is AVX-512.

Left to itself LLVM shuffles those registers through tables, which it loads again and again. And
of that width, every unaligned load crosses a cache line.
"""

from typing import Any

from llvmlite import binding, ir
from numba import types

from fwi_hpc.domain import Array
from fwi_hpc.engines.fd import simd
from fwi_hpc.engines.fd.simd import _I64, _VECTOR, WIDTH, Lanes, _lanes, _shuffle, inlined, load


def _from_lanes(starts: range) -> Any:
    """Two registers in a row give one for each lane at which it starts."""

    @simd.intrinsic
    def shifted(_: Any, earlier: Any, later: Any) -> Any:
        result = types.UniTuple(_lanes, len(starts))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            binding.initialize_native_asmparser()
            real = "+avx512f" in context.codegen().magic_tuple()[2]  # tests imitate the width

            def one(start: int) -> Any:
                if not (real and 0 < start < WIDTH):
                    return _shuffle(builder, arguments[0], arguments[1], start, WIDTH)
                kind, text = (
                    ir.FunctionType(_VECTOR, 2 * [_VECTOR]),
                    f"valignd $${start}, $1, $2, $0",
                )
                return builder.asm(kind, text, "=v,v,v", arguments, side_effect=False)

            return context.make_tuple(builder, result, list(map(one, starts)))

        return result(_lanes, _lanes), generate

    return shifted


if WIDTH == 16:
    delays, _advances = _from_lanes(range(WIDTH, WIDTH - 8, -1)), _from_lanes(range(8))

    @inlined
    def advances(values: Array, at: int) -> tuple[Lanes, ...]:
        """The registers that begin at `at`, which starts a cache line, and one to seven on."""
        return _advances(load(values, at), load(values, at + WIDTH))

else:
    delays = simd.delays

    @inlined
    def advances(values: Array, at: int) -> tuple[Lanes, ...]:
        a, b, c, d = (
            load(values, at),
            load(values, at + 1),
            load(values, at + 2),
            load(values, at + 3),
        )
        return (
            a,
            b,
            c,
            d,
            load(values, at + 4),
            load(values, at + 5),
            load(values, at + 6),
            load(values, at + 7),
        )


@simd.intrinsic
def opaque(_: Any, index: Any) -> Any:
    """The same integer. LLVM then works out addresses from it, and does not carry dozens of them
    from one turn of a loop to the next, which costs more than a short column's arithmetic."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.asm(ir.FunctionType(_I64, [_I64]), "", "=r,0", arguments, side_effect=False)

    return types.int64(types.int64), generate
