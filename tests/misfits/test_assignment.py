import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from fwi_hpc.misfits.gsot import MAX_COST, assign


@pytest.mark.parametrize("seed", range(30))
def test_is_as_cheap_as_scipy_even_with_ties(seed):
    random = np.random.default_rng(seed)
    size, reach = random.integers(1, 70), random.integers(0, 25)
    highest = [3, MAX_COST // size, MAX_COST][seed % 3]
    costs = random.integers(0, highest, (size, 2 * reach + 1), np.int32)
    costs[:, reach] %= MAX_COST // size
    rows, columns = np.indices((size, size))
    near = np.abs(columns - rows) <= reach
    dense = np.where(near, costs[rows, (columns - rows + reach) * near], np.inf)
    chosen = assign(costs)
    assert sorted(chosen) == list(range(size))
    assert dense[np.arange(size), chosen].sum() == dense[linear_sum_assignment(dense)].sum()
