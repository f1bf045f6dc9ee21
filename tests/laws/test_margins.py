import mpmath as mp
import numpy as np
import pytest

import bayes_hitting as bh

from ..conftest import TABLE_1
from ..reference import error

LAWS = [TABLE_1, bh.HittingTimes(10, 0.1, 1, 0.1, 10), bh.HittingTimes(0.3, 2, 4, 0.5, 1)]
every_law = pytest.mark.parametrize("law", LAWS, ids=repr)


@every_law
@pytest.mark.parametrize("name", ["before", "after", "position", "after_given", "position_given"])
def test_each_margin_agrees_with_its_own_density(law, name):
    margin = getattr(law, name)
    margin = margin(0.8 * law.threshold / law.mu1) if callable(margin) else margin
    mean, sd = margin.mean(), np.sqrt(margin.var())
    low, high = (mean - 60 * sd, law.threshold) if "position" in name else (0, mean + 60 * sd)
    # Graded toward both ends, and split at zero, where the position's density has a kink.
    fine = np.geomspace(1e-12, 1, 30) * sd
    edges = np.r_[
        low,
        high,
        0,
        mean,
        low + fine,
        high - fine,
        fine,
        -fine,
        mean + sd * np.arange(-60, 60, 0.5),
    ]
    edges = np.unique(np.clip(edges, low, high))
    nodes, weights = np.polynomial.legendre.leggauss(24)
    x = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    mass = margin.pdf(x) * np.diff(edges)[:, None] * weights / 2
    moments = [mass.sum(), (mass * x).sum(), (mass * (x - mean) ** 2).sum()]
    np.testing.assert_allclose(moments, [1, mean, sd**2], rtol=1e-5)
    below, above = np.cumsum(mass.sum(1)), np.cumsum(mass.sum(1)[::-1])[::-1]
    for function, points, exact in ((margin.cdf, edges[1:], below), (margin.sf, edges[:-1], above)):
        usable = (exact > 1e-12) & (np.abs(points - mean) < 20 * sd) & (high - points > 1e-7 * sd)
        np.testing.assert_allclose(function(points[usable]), exact[usable], rtol=2e-4)


def test_density_of_r_is_the_papers_formula_in_both_tails():
    times = [1e-6, 1, 50, 120, 400, 3000]
    with mp.workdps(200):
        m1, v1, m2, v2, b = map(mp.mpf, (1, 0.4, 0.1, 0.059, 10))
        exact = []
        for r in map(mp.mpf, times):
            root, lean = mp.sqrt(v2 * r), r * (2 * m1 * v2 - m2 * v1)
            first = m2 / b * (mp.ncdf((b - m2 * r) / root) - mp.ncdf(-m2 * r / root))
            factor = (
                (m2 * v1 - 2 * m1 * v2)
                / (b * v1)
                * mp.exp(2 * m1 * r * (m1 * v2 - m2 * v1) / v1**2)
            )
            last = mp.exp(2 * m1 * b / v1) * mp.ncdf(-(b * v1 + lean) / (v1 * root))
            exact.append(float(mp.log(first + factor * (last - mp.ncdf(-lean / (v1 * root))))))
    assert error(TABLE_1.after.logpdf(times), exact) < 1e-8
