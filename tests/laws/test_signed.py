"""Drifts of either sign: the formulas against mpmath, and the draws against simulated paths."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._laws.censoring import log_censored_pair
from bayes_hitting._laws.formulas import log_pair, log_survival
from bayes_hitting._laws.wiener import SignedHittingTimes

from .. import reference

# Factors on the two drifts: away from the threshold, and on either side of zero.
SIGNS = np.array([[-1, -1], [1, -1], [-1, 1], [1e-9, -1e-9], [-1e-25, 1e-25], [-1e-3, -1e-2]])


def signed_rows(count, seed):
    rows = reference.hard_rows(count, seed)
    rows[:, [2, 4]] *= np.repeat(SIGNS, count // len(SIGNS), axis=0)
    return rows


def slopes(function, row, positions):
    """In each drift itself, times the size of its units; and in the log of each variance."""
    with mp.workdps(160):
        step = mp.mpf(10) ** -40
        found = []
        for position, size in positions:
            moved = list(map(mp.mpf, row))
            moved[position] += step * size
            found.append(float((function(*moved) - function(*row)) / step))
        return found


def test_the_density_and_its_gradient():
    for row in signed_rows(240, seed=2):
        _, _, mu1, var1, mu2, var2, threshold = row
        value, *gradient = log_pair(*row)
        assert reference.error(value, float(reference.log_from_start(*row))) < 1e-9
        sizes = [abs(mu1) + var1 / threshold, var1, abs(mu2) + var2 / threshold, var2]
        exact = slopes(reference.log_from_start, row, enumerate(sizes, 2))
        assert reference.error(np.multiply(gradient, sizes) / row[2:6], exact) < 1e-6


def test_the_chance_of_lasting_and_its_gradient():
    def exact(*row):
        return mp.log(reference.survival(*map(mp.mpf, row)))

    for s, r, mu, var, _, _, threshold in signed_rows(120, seed=3):
        for time, distance in ((s, threshold), (1e4 * r, threshold), (s, 1e-7 * threshold)):
            row = (time, mu, var, distance)
            value, *gradient = log_survival(*row)
            sizes = [abs(mu) + var / threshold, var]
            with mp.workdps(120):
                assert reference.error(value, float(exact(*row))) < 1e-9
            in_sizes = np.multiply(gradient, sizes) / [mu, var]
            assert reference.error(in_sizes, slopes(exact, row, enumerate(sizes, 1))) < 1e-6


@pytest.mark.slow
def test_the_censored_term():
    rows = signed_rows(24, seed=4)
    exact = [reference.log_censored_from_start(*row) for row in rows]
    assert reference.error(log_censored_pair(*rows.T)[0], exact) < 1e-6


def test_the_censored_terms_gradient():
    rows = signed_rows(600, seed=5)
    _, _, mu1, var1, mu2, var2, threshold = rows.T
    sizes = np.array([abs(mu1) + var1 / threshold, var1, abs(mu2) + var2 / threshold, var2])
    ours = np.array(log_censored_pair(*rows.T)[1:]) * sizes / rows.T[2:6]

    def moved(k, step):
        columns = rows.T.copy()
        columns[2 + k] += step * sizes[k]
        return log_censored_pair(*columns)[0]

    exact = np.array([moved(k, 1e-6) - moved(k, -1e-6) for k in range(4)]) / 2e-6
    assert (np.abs(ours - exact).max(0) < 1e-4 * np.maximum(1, np.abs(exact).max(0))).all()


@pytest.mark.parametrize(("mu1", "mu2"), [(-0.7, 1.0), (0.8, -0.6), (-0.4, -0.9), (0.0, 0.0)])
def test_the_draws_and_the_survival_curve_match_simulated_paths(mu1, mu2, rng):
    count, s, end = 20_000, 0.8, 3.0
    law = SignedHittingTimes(mu1, 1.0, mu2, 2.0, 1.0)
    place, early = reference.run_paths(
        np.zeros(count), s, lambda x: mu1, lambda x: 1.0, 1, 0.01, rng
    )
    lasted = np.isinf(early)
    r = reference.run_paths(place[lasted], end, lambda x: mu2, lambda x: 2.0, 1, 0.01, rng)[1]

    scheduled = law.rvs_scheduled(np.full(count, s), rng)
    reached = ~np.isnan(scheduled[:, 1])
    assert stats.ks_2samp(scheduled[:, 0], np.minimum(early, s)).pvalue > reference.P
    for ours in (scheduled[reached, 1], law.rvs_conditional(np.full(count, s), rng)[:, 1]):
        for time in (0.1, 1.0, end):
            chance = law.after_given(s).sf(time)
            reference.assert_rate(np.sum(r > time), len(r), chance)
            reference.assert_rate(np.sum(ours > time), len(ours), chance)
        cured = law.after_given(s).sf(1e30)
        reference.assert_rate(np.isinf(ours).sum(), len(ours), cured * (mu2 < 0))


def test_moments_are_infinite_if_some_are_cured_and_there_is_no_random_moment():
    law = SignedHittingTimes(1.0, 0.5, np.array([2.0, 0.0, -1.0]), 0.7, 1.0)
    plain = bh.HittingTimes(1, 0.5, 2, 0.7).after_given(0.3)
    np.testing.assert_allclose(law.after_given(0.3).mean(), [plain.mean(), np.inf, np.inf])
    np.testing.assert_allclose(law.after_given(0.3).var(), [plain.var(), np.inf, np.inf])
    for call in (law.mean, law.rvs, law.cov, lambda: law.logpdf(1, 1)):
        with pytest.raises(bh.InputError, match="no random moment"):
            call()
