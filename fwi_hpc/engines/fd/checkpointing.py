"""Room for a shot's snapshots. Those that do not fit are computed again from saved states."""

import weakref

import numpy as np

from fwi_hpc.domain import Array, InputError
from fwi_hpc.engines.fd.simd import column_zeros

_spare: list[Array] = []


def segments(sizes: Array, state: int, room: float, share: float = 1.0) -> list[range]:
    """The fewest runs of snapshots that fit in a share of `room`, counted in numbers.

    Run n lies behind n saved states, which restart it and the runs before it. The last run is as
    long as can be, since it is never computed again.
    """
    ends = np.concatenate([[0], np.cumsum(sizes)])
    for count in range(1, len(sizes) + 1):
        if share * room - (count - 1) * state < sizes.max():
            break
        edges = [len(sizes)]
        for saved in reversed(range(count)):
            space = share * room - saved * state
            edges.append(int(np.searchsorted(ends, ends[edges[-1]] - space)))
        if edges[-1] == 0:
            return [range(a, b) for a, b in zip(edges[:0:-1], edges[-2::-1], strict=True)]
    least = (np.sqrt(2 * ends[-1] * state) + state + sizes.max()) / share
    raise InputError(
        f"a shot needs about {4e-6 * least:.3g} MB even if its field is computed twice, but has "
        f"{4e-6 * room:.3g} MB; raise solver.memory, or run fewer ranks on each node"
    )


def borrow(owner: object, size: int) -> Array:
    """A buffer with any content, lent until `owner` is gone. New pages cost more than their use."""
    buffer = _spare.pop() if _spare else None
    if buffer is None or len(buffer) < size:
        del buffer
        buffer = column_zeros(size + size // 4)  # pages that are never touched cost nothing
    weakref.finalize(owner, _spare.append, buffer)
    return buffer[:size]
