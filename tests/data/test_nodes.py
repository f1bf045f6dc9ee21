"""Counts, intervals and rounding, for pairs."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_hitting as bh
from bayes_hitting._inference.density import Density
from bayes_hitting._inference.mcmc.mixture import Mixture
from bayes_hitting._likelihood.likelihood import likelihood_of
from bayes_hitting._nonparametric.kaplan_meier import survival_of

from .. import reference
from ..conftest import NAMES, TABLE_1, censor, frame, refused, sample, warnings_allowed


def terms_at(model, values):
    """Each row's log-likelihood at (mu1, var1, mu2, var2)."""
    spec = model._spec
    theta = spec.layout.from_logs(np.log(values) - spec.family.log_units)
    return likelihood_of(spec).pointwise(theta[None])[0]


@pytest.mark.parametrize("variances", [(0.4, 0.059), (0.4, 0.4), (0.4, 0.04)])
def test_intervals_against_mpmath(variances):
    values = (1, variances[0], 0.1, variances[1])
    structure = {0.059: "free", 0.4: "equal", 0.04: "proportional"}[variances[1]]
    limits = [  # s, r and r_max: plain, wide, narrow, from zero, and in both tails
        (5, 40, 60), (5, 1, 400), (5, 50, 50 + 1e-9), (5, 50, 50.01), (9, 0, 3), (0.5, 0, 2),
        (0.5, 1, 8), (5, 3000, 3100), (5, 3000, 3000.001), (40, 2, 5),
    ]  # fmt: skip
    data = pd.DataFrame(limits, columns=["s", "r", "r_max"])
    found = terms_at(bh.Model(data, r_max="r_max", threshold=10, variance=structure), values)
    nodes, weights = np.polynomial.legendre.leggauss(12)

    def exact(s, r, r_max):
        edges = r + (r_max - r) * np.array([0, 1e-3, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97, 1])
        halves = np.diff(edges)[:, None] / 2
        times = (edges[:-1, None] + halves * (nodes + 1)).ravel()
        densities = [mp.exp(reference.log_density(s, t, *values, 10)) for t in times]
        return float(mp.log(mp.fdot((halves * weights).ravel().tolist(), densities)))

    # Its edges are too near for floats to space them, but across it the density is constant.
    expected = [exact(*row) for row in limits]
    expected[2] = float(reference.log_density(5, 50, *values, 10)) + np.log(limits[2][2] - 50)
    assert reference.error(found, expected) < 1e-5


def test_a_narrow_interval_across_a_windows_edge():
    data = bh.datasets.motoneurone().assign(r_max=np.nan)
    data.loc[0, ["r", "r_max"]] = 24 - 1e-5, 24 + 3e-5
    fit = bh.Model(data, r_max="r_max", response=[24, 30]).mle()
    sides = fit.law().pdf(data.s[0], [24 - 1e-9, 24 + 1e-6])
    found = fit._fit.likelihood.pointwise(fit._fit.theta[None])[0, 0]
    # Times within 1e-10 of an edge, relatively, count as on it.
    assert found == pytest.approx(np.log(sides @ [1e-5, 3e-5]), abs=2e-4)


def test_inspections_recover_the_truth_and_pass_the_check(rng):
    data = censor(frame(TABLE_1.rvs(300, rng)), 100)
    lower = data.r // 20 * 20
    data = data.assign(r=lower, r_max=(lower + 20).where(data.event == 1))
    model = bh.Model(data, r_max="r_max", threshold=10)
    fit = model.mle()
    truth = [getattr(TABLE_1, name) for name in NAMES]
    assert (np.abs(np.log(fit.params / truth)) < reference.Z * fit.se / fit.params).all()
    assert not fit.warnings
    with pytest.raises(bh.InputError, match="interval"):
        model.model_free_test()
    # With one set of inspections for all, Turnbull's estimate is the plain share.
    observed = survival_of(model._spec.rows)
    np.testing.assert_allclose(observed, [np.mean(data.r >= x) for x in observed.index], atol=1e-6)


@pytest.mark.parametrize(
    ("r", "r_max", "event", "message"),
    [
        (3, 2, 1, "is below r"),
        (3, 4, 0, "marked as censored"),
        (3, np.inf, 1, "sets no upper bound"),
        (np.nan, 4, 1, "from_segments"),
        (3, "soon", 1, "not a number"),
    ],
)
def test_bad_intervals(pairs, r, r_max, event, message):
    row = pd.DataFrame({"s": [1.0], "r": [r], "r_max": [r_max], "event": [event]}, index=[999])
    data = pd.concat([pairs.assign(r_max=pairs.r + 1, event=1), row])
    with pytest.raises(bh.InputError, match=f"'r_max', row 999.*{message}"):
        bh.Model(data, r_max="r_max", design="scheduled")


def test_an_interval_with_no_end_is_censored(pairs):
    data = pairs.assign(r_max=np.where(pairs.index < 20, np.inf, pairs.r + 1))
    assert "20 censored, 180 ended in an interval" in repr(bh.Model(data, r_max="r_max"))
    with refused("'r_max', row 0.*19 more"):
        bh.Model(data.replace(np.inf, np.nan), r_max="r_max")


def test_rounded_cells_against_quadrature():
    values, step = (1, 2.0, 1.5, 1.0), 2.0
    law = bh.HittingTimes(*values, 10)
    cells = [(4, 4), (10, 0), (0, 6), (0, 0), (2, 30), (30, 2), (6, 2)]
    data = pd.DataFrame(cells, columns=["s", "r"]).assign(event=[1] * 6 + [0])
    found = terms_at(bh.Model(data, threshold=10, resolution=step), values)

    def limits(time):
        return max(time - step / 2, 0), time + step / 2

    def chance(s, r):
        lower, upper = np.sqrt(np.transpose([limits(s), limits(r)]))
        result = integrate.cubature(lambda u: 4 * u.prod(1) * law.pdf(*u.T**2), lower, upper)
        return result.estimate

    censored = integrate.quad(lambda s: np.exp(law.log_censored(s, 2)), *limits(6))[0]
    expected = np.log([*(chance(*cell) for cell in cells[:-1]), censored])
    np.testing.assert_allclose(found, expected, atol=2e-5)


def test_the_cells_of_a_scheduled_study_hold_all_the_probability():
    early, late = np.arange(0, 8.1, 0.5), np.arange(0, 150, 0.5)
    data = pd.DataFrame({"s": [*early, *(0 * late + 8.25)], "r": [*(np.nan * early), *late]})
    model = bh.Model(data, design="scheduled", variance="free", threshold=10, resolution=0.5)
    assert np.exp(terms_at(model, (1, 2.0, 1.5, 1.0))).sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_resolution_cures_the_false_effect_of_rounding(rng):
    law = bh.HittingTimes(1, 0.4, 1, 0.4, 10)
    step = np.median(law.rvs(10_000, rng)[:, 1]) / 4
    pvalues = []
    for _ in range(60):
        data = (frame(law.rvs(200, rng)) / step).round() * step
        with warnings_allowed():
            models = bh.Model(data, resolution=0), bh.Model(data, resolution=step)
            pvalues.append(
                [model.likelihood_ratio_test(calibration="chi2").pvalue for model in models]
            )
    taken_as_exact, allowed_for = np.transpose(pvalues)
    assert stats.binomtest(int(np.sum(taken_as_exact <= 0.05)), 60, 0.05).pvalue < reference.P
    reference.assert_uniform(allowed_for)


def test_a_resolution_in_the_wrong_unit(pairs):
    with refused("resolution=5"):
        bh.Model(pairs.round(1), resolution=5)
    with pytest.raises(bh.InputError, match="s = r = 0.*resolution="):
        bh.Model(pd.concat([pairs, 0 * pairs[:1]]))


def test_they_come_back_from_a_file(pairs, tmp_path):
    data = pairs[:30].round().assign(w=2, r_max=lambda x: (x.r + 5).where(x.index < 9), event=1)
    with warnings_allowed():
        model = bh.Model(data, variance="proportional", weights="w", r_max="r_max", resolution=1)
        before = sample(model, draws=10, tune=20, chains=2)
        before.save(tmp_path / "fit.nc")
        after = bh.load(tmp_path / "fit.nc")
    assert repr(after) == repr(before)
    assert after.model.mle().loglik == model.mle().loglik
    drawn = after.sample_posterior_predictive(random_seed=1).posterior_predictive
    assert drawn["pairs"].shape == (2, 10, 60, 2)
    assert not np.any(drawn["pairs"] % 1)


@pytest.mark.parametrize("mu2", [1, 3])  # the sampler's fewer nodes serve only for the first
def test_the_sampled_density_is_that_of_the_rounded_times(mu2, rng):
    data = frame(bh.HittingTimes(1, 0.4, mu2, 0.4, 10).rvs(300, rng)).round()
    density = Density(likelihood_of(bh.Model(data, resolution=1)._spec))
    mixture = Mixture.at_modes(density.modes)
    step, white = density.warped(mixture), rng.normal(size=(200, 4))
    exact = density(mixture.centres[0] + white @ mixture.roots[0].T, np.zeros(200, int))[0]
    assert np.std([step(point)[0] for point in white] - exact) < 0.02


@pytest.mark.parametrize(("mu2", "is_reduced"), [(1, True), (6, False)])
def test_the_pointwise_terms_of_many_draws_are_those_of_each_alone(mu2, is_reduced, rng):
    data = frame(bh.HittingTimes(1, 0.4, mu2, 0.4, 10).rvs(300, rng)).round()
    density = Density(likelihood_of(bh.Model(data, resolution=1)._spec))
    theta = Mixture.at_modes(density.modes).draw(1000, rng)
    found = likelihood_of(density.spec).pointwise(theta)
    alone = np.vstack([density.likelihood.pointwise(point[None]) for point in theta])
    np.testing.assert_allclose(found, alone, rtol=0, atol=2e-4)
    assert abs(np.mean(found.sum(axis=1) - alone.sum(axis=1))) < 1e-3
    assert np.array_equal(found, alone) != is_reduced
