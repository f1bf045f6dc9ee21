import numpy as np
import pytest

from bayes_hitting._nonparametric.ranges import Ranges


@pytest.mark.parametrize("size", [1, 2, 7, 16, 37])
def test_sums_over_many_magnitudes_are_those_of_a_loop(size, rng):
    first, beyond = np.sort(rng.integers(0, size + 1, (2, 200)), axis=0)
    holds = (first[:, None] <= np.arange(size)) & (np.arange(size) < beyond[:, None])
    ranges = Ranges(first, beyond, size)
    by_position, by_range = (np.exp(rng.uniform(-100, 100, n)) for n in (size, 200))
    np.testing.assert_allclose(ranges.sum_in_each(by_position), holds @ by_position, rtol=1e-12)
    np.testing.assert_allclose(ranges.sum_at_each_position(by_range), by_range @ holds, rtol=1e-12)
