"""The peak and the half-width, of bursts whose true rate is known."""

import numpy as np
import pytest

import bayes_hitting as bh

from ..reference import Z
from .rates import burst, following
from .test_phases import assert_at_most

SETS = 30


@pytest.mark.parametrize(
    ("shape", "width", "plateau"), [("flat", 0.01, 5), ("bell", 0.02, 20), ("flat", 0.2, 20)]
)
def test_the_peak_is_covered_in_any_window(shape, width, plateau, rng):
    rate = burst(shape, width, plateau)
    units = [following(rate, 40, rng, end=2.4) for _ in range(SETS)]
    short, long = (bh.screen(units, window=(-0.5, end)).dropna(subset="peak") for end in (0.3, 2.4))
    assert len(long) > 0.8 * SETS
    truth = {"peak": 20, "half_width": np.sum(rate > 52.5) * 1e-4}
    for name, value in truth.items():
        assert_at_most(0.05, (long[f"{name}_lower"] > value) | (long[f"{name}_upper"] < value))
        assert long[name].median() == pytest.approx(value, rel=0.25)
    assert_at_most(0.05, (long.peak / short.peak - 1).abs().dropna() > 0.2)


def test_a_response_that_lasts_has_no_half_width_within_the_window(rng):
    units = [following(burst("flat", 9, 5), 40, rng) for _ in range(10)]
    assert bh.screen(units, window=(-0.5, 0.5)).half_width.median() == np.inf


@pytest.mark.parametrize("firing", ["Poisson", "bursty"])
def test_every_row_has_its_window_rate(firing, rng):
    units = [following(np.full(10_001, 6.0), 20, rng, firing=firing) for _ in range(60)]
    table = bh.screen([*units, [[]] * 20], window=(-0.5, 0.5))
    counted = [np.sum(np.concatenate(trials) > 0) / 20 / 0.5 for trials in units]
    np.testing.assert_allclose(table.window_rate, [*counted, 0])
    assert table.window_rate_upper.iloc[-1] == pytest.approx(-np.log(0.025) / 10)
    assert_at_most(0.05, (table.window_rate_lower > 6)[:-1] | (table.window_rate_upper < 6)[:-1])
    half_lengths = (table.window_rate_upper - table.window_rate_lower)[:-1] / 2
    assert half_lengths.mean() < Z * np.std(counted)
