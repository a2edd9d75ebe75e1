"""This core's limits, measured with the kernel's own vector instructions."""

import time

import numpy as np
from numba import njit

from fwi_hpc.engines.fd.simd import WIDTH, aligned_zeros, load, store


@njit
def _multiply_add(values, rounds):
    a, b, c, d = load(values, 0), load(values, 16), load(values, 32), load(values, 48)
    e, f, g, h, k = load(values, 64), load(values, 80), load(values, 96), a + b, c + d
    for _ in range(rounds):
        a, b, c, d = a * k + k, b * k + k, c * k + k, d * k + k
        e, f, g, h = e * k + k, f * k + k, g * k + k, h * k + k
    store(values, 0, a + b + c + d + e + f + g + h)


@njit
def _read(values, rounds):
    a = b = c = d = e = f = g = h = load(values, 0)
    for _ in range(rounds):
        for i in range(0, len(values), 8 * WIDTH):
            a, b = a + load(values, i), b + load(values, i + WIDTH)
            c, d = c + load(values, i + 2 * WIDTH), d + load(values, i + 3 * WIDTH)
            e, f = e + load(values, i + 4 * WIDTH), f + load(values, i + 5 * WIDTH)
            g, h = g + load(values, i + 6 * WIDTH), h + load(values, i + 7 * WIDTH)
    store(values, 0, a + b + c + d + e + f + g + h)


def _seconds(function, size, rounds):
    values, times = aligned_zeros(size), []
    values[:] = 0  # maps the pages
    for _ in range(4):
        began = time.perf_counter()
        function(values, rounds)
        times.append(time.perf_counter() - began)
    return np.min(times)


def flops():
    return 2 * 8 * WIDTH * 10**7 / _seconds(_multiply_add, 128, 10**7)


def bytes_per_second(size):
    rounds = max(2**32 // size // 4, 1)
    return size * rounds / _seconds(_read, size // 4, rounds)
