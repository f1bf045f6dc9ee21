import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayes_hitting as bh

from .. import reference
from ..conftest import TABLE_1
from ..reference import Z, assert_uniform, error

LAWS = [TABLE_1, bh.HittingTimes(10, 0.1, 1, 0.1, 10), bh.HittingTimes(0.3, 2, 4, 0.5, 1)]
every_law = pytest.mark.parametrize("law", LAWS, ids=repr)


def integral(function, lower, upper, points=None):
    return integrate.quad(function, lower, upper, points=points, epsabs=0, epsrel=1e-9, limit=200)[
        0
    ]


def test_log_density_matches_120_digits():
    rows = reference.hard_rows(1000, seed=1)
    exact = [float(reference.log_density(*row)) for row in rows]
    assert error(bh.HittingTimes(*rows.T[2:]).logpdf(*rows.T[:2]), exact) < 1e-9


def test_proportional_case_is_inverse_gaussian():
    s, r, mu1, var1, mu2, _, b = reference.hard_rows(400, seed=3).T
    k, total = var1 / mu1, mu1 * s + mu2 * r
    law = bh.HittingTimes.proportional(mu1, mu2, k, b)
    density = stats.invgauss.logpdf(total, k / b, scale=b**2 / k) + np.log(mu1 * mu2 / b)
    assert error(law.logpdf(s, r), density) < 1e-9
    with mp.workdps(60):
        tails = [
            mp.log(reference.survival(*map(mp.mpf, (t, 1, v, d)))) for t, v, d in np.c_[total, k, b]
        ]
    assert error(law.log_censored(s, r), np.array(tails, float) + np.log(mu1 / b)) < 1e-6
    np.testing.assert_allclose(law.corr(), (3 * k**2 - b**2) / (b + 3 * k) ** 2)


@every_law
def test_limits_at_zero(law):
    mu1, var1, mu2, var2, b = law.mu1, law.var1, law.mu2, law.var2, law.threshold
    shares = np.array([0.3, 1, 2.5])
    s, r = shares * b / mu1, shares * b / mu2
    first = stats.invgauss(var1 / (mu1 * b), scale=b**2 / var1)
    second = stats.invgauss(var2 / (mu2 * b), scale=b**2 / var2)
    front = np.log(mu1 / b)
    assert error(law.logpdf(0, r), front + second.logpdf(r)) < 1e-9
    assert error(law.logpdf(s, 0), front + np.log(var2 / var1) + first.logpdf(s)) < 1e-9
    assert error(law.log_censored(s, 0), front + first.logsf(s)) < 1e-7
    assert error(law.log_censored(0, r), front + second.logsf(r)) < 1e-7
    assert law.log_censored(0, 0) == pytest.approx(front, abs=1e-7)
    assert law.after.pdf(0) == pytest.approx(mu1 * var2 / (b * var1), rel=1e-7)


def test_outside_the_support():
    assert np.isneginf(
        TABLE_1.logpdf([-1, 1, 0, np.inf, 1, 1e300], [1, -1, 0, 1, np.inf, 1e300])[:5]
    ).all()
    assert TABLE_1.pdf(1e300, 1e300) == 0
    assert np.isnan(TABLE_1.logpdf(np.nan, 1))
    assert np.isneginf([TABLE_1.log_censored(-1, 1), TABLE_1.position.logpdf(10.5)]).all()
    np.testing.assert_array_equal(TABLE_1.before.cdf([-1, 0, np.inf]), [0, 0, 1])
    np.testing.assert_array_equal(TABLE_1.position.sf([-np.inf, 10, 11]), [1, 0, 0])
    assert TABLE_1.cdf(np.inf, np.inf) == 1
    assert TABLE_1.cdf(3, np.inf) == TABLE_1.before.cdf(3)


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "fast", [1, -1]])
@pytest.mark.parametrize("name", ["mu1", "var1", "mu2", "var2", "threshold"])
def test_invalid_parameters_raise(name, bad):
    with pytest.raises(bh.InputError, match=name):
        bh.HittingTimes(**{"mu1": 1, "var1": 1, "mu2": 1, "var2": 1, name: bad})


@every_law
@pytest.mark.parametrize("shares", [(1, 1), (0.5, 0.3), (3, 0.01), (0.02, 3)])
def test_joint_cdf_is_the_integral_of_the_conditional(law, shares):
    s, r = law.mean() * shares
    exact = integral(lambda u: law.before.pdf(u) * law.after_given(u).cdf(r), 0, s)
    assert law.cdf(s, r) == pytest.approx(exact, rel=1e-5, abs=1e-300)


def test_cvs_of_the_papers_table_1():
    cv = bh.HittingTimes(1, 0.4, 0.1, [0.026, 0.059, 0.094, 0.131], 10).cv()
    np.testing.assert_allclose(cv, np.c_[[0.62] * 4, [0.60, 0.65, 0.70, 0.75]], atol=0.005)


@every_law
def test_draws_follow_the_densities(law):
    draws = law.rvs(400_000, random_state=1)
    centred = draws - law.mean()
    for values, expected in (
        (draws, law.mean()),
        (centred[:, :, None] * centred[:, None], law.cov()),
    ):
        assert (np.abs(values.mean(0) - expected) < Z * values.std(0) / np.sqrt(len(draws))).all()
    s, r = draws[:5000].T
    assert_uniform(law.before.cdf(s))
    assert_uniform(law.after_given(s).cdf(r))


@pytest.mark.slow
def test_draws_match_paths_simulated_step_by_step(rng):
    law = bh.HittingTimes(1, 0.3, 0.5, 0.6, 1.5)
    before, after = (lambda x: 1.0, lambda x: 0.3), (lambda x: 0.5, lambda x: 0.6)
    s, r, x = reference.pairs_from_paths(60_000, before, after, 1.5, 10, 2e-3, rng)
    draws = law.rvs(100_000, rng)
    for ours, theirs in ((draws[:, 0], s), (draws[:, 1], r), (draws.sum(1), s + r)):
        assert stats.ks_2samp(ours, theirs).pvalue > reference.P
    assert_uniform(law.position.cdf(x))
    assert_uniform(law.position_given(s).cdf(x))
    assert_uniform(law.after_given(s).cdf(r))


def test_scheduled_and_conditional_draws():
    passage = stats.invgauss(0.04, scale=250)
    s, r = TABLE_1.rvs_scheduled(np.full(8000, 10.0), 1).T
    early = np.isnan(r)
    reference.assert_rate(early.sum(), 8000, passage.cdf(10))
    assert_uniform(passage.cdf(s[early]) / passage.cdf(10))
    assert_uniform(TABLE_1.after_given(10).cdf(r[~early]))
    for age in (0, 9, 80):  # almost no unit lasts to the last
        assert_uniform(TABLE_1.after_given(age).cdf(TABLE_1.rvs_conditional([age] * 4000, 2)[:, 1]))


def test_draws_are_positive_when_noise_swamps_drift():
    assert (bh.HittingTimes(1e-9, 1e3, 1e-9, 1e3).rvs(100_000, 1) > 0).all()


def test_shapes_and_seeds():
    law = bh.HittingTimes([1, 2, 3], 1, 1, 1)
    assert (law.rvs().shape, law.rvs((4, 3)).shape, law.cov().shape) == (
        (3, 2),
        (4, 3, 2),
        (3, 2, 2),
    )
    assert (TABLE_1.rvs().shape, TABLE_1.rvs(0).shape) == ((2,), (0, 2))
    assert law.logpdf(np.ones((5, 1)), 1).shape == (5, 3)
    np.testing.assert_array_equal(law.rvs(3, 7), law.rvs(3, 7))
    with pytest.raises(bh.InputError, match="broadcast"):
        law.rvs(4)


scales = st.floats(-4, 4).map(lambda power: 10**power)


@given(st.tuples(*[scales] * 6), scales, scales)
def test_units_of_time_and_of_the_threshold_change_nothing(row, clock, ruler):
    s, r, mu1, var1, mu2, var2 = row
    law = bh.HittingTimes(mu1, var1, mu2, var2)
    drift, noise = ruler / clock, ruler**2 / clock
    other = bh.HittingTimes(mu1 * drift, var1 * noise, mu2 * drift, var2 * noise, ruler)
    assert error(other.logpdf(s * clock, r * clock) + 2 * np.log(clock), law.logpdf(s, r)) < 1e-9
    censored = law.log_censored(s, r)
    assert error(other.log_censored(s * clock, r * clock) + np.log(clock), censored) < 1e-6
    assert censored <= law.before.logpdf(s) + 1e-6 * max(1, abs(censored))


def test_conditioning_on_a_very_old_unit():
    # The distance left tends to a gamma law with shape 2 and scale var1 / mu1.
    assert TABLE_1.after_given(1e7).mean() == pytest.approx(2 * 0.4 / 0.1, rel=1e-4)
    with pytest.raises(bh.InputError, match="No unit survives"):
        TABLE_1.after_given(1e12)
