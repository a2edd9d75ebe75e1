import math
import pickle

import numpy as np
import pytest

from fwi_hpc.parallel.sums import Block, Patch, Sum


def total(groups):
    """As ranks would add up, each with one group of terms."""
    whole = Sum()
    for group in groups:
        one = Sum()
        for terms in group:
            one.add(terms)
        whole.include(pickle.loads(pickle.dumps(one.pack())))
    return whole.totals()


def test_any_order_and_grouping_give_the_same_bits():
    random = np.random.default_rng(1)
    sizes = 10.0 ** random.uniform(-9, 9, 40)
    terms = [{"g": size * random.normal(size=(6, 7)), "f": size} for size in sizes]
    first = total([terms])
    assert first["f"] == math.fsum(sizes)
    for ranks in (2, 3, 7, 50):
        shuffled = [terms[i] for i in random.permutation(40)]
        other = total([shuffled[rank::ranks] for rank in range(ranks)])
        assert other["g"].tobytes() == first["g"].tobytes()
        assert other["f"] == first["f"]


@pytest.mark.parametrize("unit", [1e-280, 1e-40, 1e300])
def test_every_array_keeps_34_bits_below_its_peak(unit):
    values = np.random.default_rng(2).normal(size=50)
    for power in range(12):
        term = values * unit * 2.0**power
        assert np.abs(total([[{"g": term}]])["g"] - term).max() <= 2.0**-34 * np.abs(term).max()


def test_a_weak_patch_is_not_drowned_by_a_strong_one_elsewhere():
    weak, strong = np.full((2, 3), 1e-20), np.full((2, 3), 1e20, np.float32)
    found = total([[{"g": Patch(weak, 0, 5)}], [{"g": Patch(strong, 3, 5)}]])["g"]
    np.testing.assert_allclose(found, np.vstack([weak, np.zeros((1, 3)), strong]), rtol=1e-10)


def test_zeros_complex_and_strided_arrays():
    values = (np.arange(12).reshape(3, 4) * (1 - 2j)).astype(np.complex64)
    found = total([[{"zero": np.zeros((2, 2)), "c": values.T[::2], "tiny": np.array([5e-324])}]])
    np.testing.assert_array_equal(found["zero"], np.zeros((2, 2)))
    np.testing.assert_array_equal(found["c"], values.T[::2])
    assert found["tiny"] <= 5e-324


def test_the_accumulators_have_room_for_half_a_million_shots():
    one = Sum()
    one.add({"g": np.array([np.nextafter(1024.0, 0)])})
    assert int(one.pack().stretches["g", 10][1][0]) * 500_000 < 2**63


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_what_is_not_finite_is_refused(bad):
    for term in (bad, np.array([1.0, bad]), Patch(np.array([bad]), 0, 2)):
        with pytest.raises(FloatingPointError, match="its g is not finite"):
            Sum().add({"g": term})


def test_shapes_must_agree():
    with pytest.raises(ValueError, match="disagree"):
        total([[{"g": np.ones(2)}], [{"g": np.ones(3)}]])
    for start in (-1, 4):
        with pytest.raises(ValueError, match="outside"):
            Sum().add({"g": Patch(np.ones((2, 2)), start, 5)})


def test_only_the_rows_that_the_shots_reached_travel():
    one = Sum()
    for start in (400, 395):
        one.add({"g": Patch(np.ones((10, 3)), start, 1000)})
    ((start, integers),) = one.pack().stretches.values()
    assert (start, len(integers)) == (395 * 3, 15 * 3)


def test_blocks_of_a_cube_add_up_exactly_in_any_order_and_hold_only_their_own_tiles():
    random, shape = np.random.default_rng(3), (400, 300, 6)
    blocks = [
        Block(random.normal(size=(21, 17, 4)).astype(np.float32), start, shape, 10.0**power)
        for start, power in (
            ((0, 0, 0), 40),
            ((9, 15, 2), 44),
            ((379, 283, 1), 40),
            ((5, 3, 1), 40),
        )
    ]
    expected = np.zeros(shape)
    for block in blocks:
        x, y, z = block.start
        expected[x : x + 21, y : y + 17, z : z + 4] += block.scale * block.values.astype(float)
    found = total([[{"g": block} for block in blocks]])["g"]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e34)
    np.testing.assert_array_equal(total([[{"g": block}] for block in blocks[::-1]])["g"], found)

    one = Sum()
    one.add({"g": blocks[0]})
    held = sum(tile.size for tiles in one.pack().cubes.values() for tile in tiles.values())
    assert held < expected.size / 100
    with pytest.raises(ValueError, match="outside"):
        one.add({"g": Block(np.ones((2, 2, 2)), (399, 0, 0), shape)})
    with pytest.raises(FloatingPointError):
        one.add({"g": Block(np.full((2, 2, 2), np.nan), (0, 0, 0), shape)})
