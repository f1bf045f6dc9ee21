"""Threads, interrupts, damaged caches, and data at the edge of the model."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import arviz as az
import numpy as np
import pandas as pd
import preliz as pz
import pymc as pm
import pytensor
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting import _compat
from bayes_hitting._prediction.residuals import obvious_misfit

from .conftest import TABLE_1, doubts_allowed, frame, sample


def test_a_file_that_arviz_holds_open_is_read_afresh(pairs, tmp_path):
    with doubts_allowed():
        first, second = (sample(bh.Model(pairs), seed, draws=20, tune=20) for seed in (1, 2))
        first.save(tmp_path / "fit.nc")
        held = az.from_netcdf(tmp_path / "fit.nc")
        second.save(tmp_path / "fit.nc")
        assert bh.load(tmp_path / "fit.nc").summary().equals(second.summary())
    assert held.posterior.sizes["draw"] == 20


def test_loo_with_units_that_drop_out_at_once(rng):
    s, r = TABLE_1.rvs_scheduled(np.full(60, 8.0), rng).T
    total, stop = s + np.nan_to_num(r), np.r_[0.1, 0.5, rng.uniform(0, 150, 58)]
    log = {"time": np.minimum(total, stop), "event": total <= stop}
    model = bh.Model(bh.pairs_from_follow_up(log, None, 8, "time"), design="scheduled")
    settings = {"stats.ic_scale": "deviance"} if "stats.ic_scale" in az.rcParams else {}
    with doubts_allowed(), az.rc_context(settings):
        table = bh.compare(model, draws=300, random_seed=1)
    assert (table["loglik"] - table["elpd_loo"]).between(0.5, 8).all()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_equals_arvizs(posterior):
    theirs = az.loo(posterior.idata)
    elpd = theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo
    assert posterior._draws.loo()[:2] == pytest.approx((elpd, theirs.se))


def test_no_column_costs_the_table(pairs, monkeypatch):
    monkeypatch.setattr(az, "loo", lambda *a, **k: float("tail"))
    with doubts_allowed():
        table = bh.compare(bh.Model(pairs), draws=20, tune=20, random_seed=1)
    assert table["aic"].notna().all()
    assert table[["elpd_loo", "probability"]].isna().all(axis=None)
    assert all(x in " ".join(table.attrs["warnings"]) for x in ("no LOO", "no probability"))


def test_fits_from_several_threads(pairs):
    models = [bh.Model(pairs[i : 100 + i], priors={"mu1": pz.Gamma(2 + i, 20)}) for i in range(4)]

    def fit(model):
        return np.r_[model.mle().params, model.map().params]

    mode, alone = pytensor.config.mode, list(map(fit, models))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(fit, models * 2))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(together, alone * 2)
    assert pytensor.config.mode == mode


def test_ctrl_c_stops_pymcs_sampler(motoneurone, monkeypatch, request):
    from bayes_hitting._inference.density import Density

    calls, whitened = [], Density.whitened

    def pressing(*arguments):
        step = whitened(*arguments)

        def counted(point):
            calls.append(point)
            if len(calls) == 200:
                signal.raise_signal(signal.SIGINT)
            return step(point)

        return counted

    # A job in the background starts with the signal ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    monkeypatch.setattr(Density, "whitened", pressing)
    with pytest.raises(KeyboardInterrupt):
        sample(motoneurone, nuts_sampler="pymc")
    assert len(calls) < 200 + 2**10  # one more draw at most
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_another_nutpie_is_slower_but_not_broken(pairs, monkeypatch):
    from nutpie import compile_pymc, compiled_pyfunc

    def draws():
        with doubts_allowed():
            return sample(bh.Model(pairs), draws=100, tune=100, chains=2).idata.posterior["mu2"]

    with monkeypatch.context() as patch:  # the installed one must take the quick route
        patch.delattr(_compat, "python_model")
        native = draws()
    monkeypatch.delattr(compile_pymc.CompiledPyMCModel, "_make_model")
    np.testing.assert_array_equal(draws(), native)
    monkeypatch.delattr(compiled_pyfunc, "from_pyfunc")
    by_pymc = draws()
    assert not np.array_equal(by_pymc, native)
    assert abs(by_pymc.mean() - native.mean()) < 4 * native.std() * np.sqrt(2 / 50)


@pytest.mark.parametrize(
    ("prior", "is_smooth"),
    [(pz.Gamma(4, 4), True), (pz.Uniform(0.5, 2), True), (pz.Triangular(0.5, 0.95, 2), False)],
)
def test_a_users_prior_is_compiled_unless_it_has_a_corner(pairs, prior, is_smooth):
    from bayes_hitting._inference.density import Density
    from bayes_hitting._inference.likelihood import likelihood_of
    from bayes_hitting._inference.native import NativeStep

    density = Density(likelihood_of(bh.Model(pairs, threshold=10, priors={"mu1": prior})._spec))
    centre, points = density.mode().point[0], np.outer([0, 1, -3, 30], np.ones(4))
    step = density.whitened(centre, 0.05 * np.eye(4))
    assert isinstance(step, NativeStep) == is_smooth
    differences = [step(x)[0] for x in points] - density(centre + 0.05 * points, np.zeros(4, int))[
        0
    ]
    assert np.ptp(differences) < 1e-6


def test_long_work_shows_progress(posterior, capsys, monkeypatch):
    monkeypatch.setattr("bayes_hitting._display._PATIENCE", 0)
    for call, unit in (
        (partial(posterior.check, replicates=39), "data set"),
        (
            partial(posterior.model.likelihood_ratio_test, None, "bootstrap", replicates=9),
            "data set",
        ),
        (partial(posterior.model.bayes_factor_curve, widths=[1], random_seed=1), "width"),
    ):
        call(progressbar=False)
        assert not capsys.readouterr().err
        call()
        assert unit in capsys.readouterr().err


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_compiled_again(tmp_path, damaged):
    (tmp_path / "cached.py").write_text(
        "from bayes_hitting._inference.compiling import Compiled\n"
        "def double(x): return 2 * x\n"
        "function = Compiled(double)\n"
        "print(function(21), sum(function.dispatcher.stats.cache_hits.values()))\n"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, tmp_path / "cached.py"], env=environment)

    run()
    (file,) = tmp_path.rglob(damaged)
    file.write_bytes(b"")
    assert [run().split() for _ in "ab"] == [[b"42", b"0"], [b"42", b"1"]]


@pytest.mark.parametrize(
    ("name", "prior", "density"),
    [
        ("mu1", pz.LogLogistic(0.1, 3), stats.fisk(3, scale=0.1).pdf),
        (
            "mu1",
            pz.Mixture([pz.Truncated(pz.Normal(0.1, 1), 0.05, 2), pz.Gamma(2, 20)], [1, 3]),
            lambda x: (
                stats.truncnorm.pdf(x, -0.05, 1.9, 0.1) / 4 + stats.gamma.pdf(x, 2, 0, 0.05) * 3 / 4
            ),
        ),
        (
            "mu1",
            pz.Truncated(pz.LogLogistic(0.1, 3), upper=0.5),
            lambda x: stats.fisk.pdf(x, 3, 0, 0.1) / stats.fisk.cdf(5, 3),
        ),
        # PyMC has this family, but takes its scale for a rate.
        ("drift[x]", pz.AsymmetricLaplace(1.5, 0, 0.2), stats.laplace_asymmetric(1.5, 0, 0.2).pdf),
    ],
)
def test_every_prior_has_its_true_density(interpreted, pairs, name, prior, density):
    ours = bh.Model(pairs.assign(x=pairs.index), drift="x", priors={name: prior})
    model, points = ours.to_pymc(), np.array([0.02, 0.1, 0.4])
    logp = [pm.logp(model[name], point).eval() for point in points]
    for found in (logp, ours._spec.priors[name].log_density(points)):
        np.testing.assert_allclose(found, np.log(density(points)), rtol=1e-6)
    assert np.isfinite(model.point_logps()[name])
    assert prior.support[0] < pm.draw(model[name], random_seed=1) < prior.support[1]


def test_a_ridge_has_a_height_and_so_a_test():
    total = np.array([280, 310, 330, 352, 360, 366, 371, 374, 378, 381, 385.0])
    model = bh.Model({"s": 250, "r": total - 250}, design="scheduled", variance="proportional")
    with doubts_allowed():
        fit, test = model.mle(), model.likelihood_ratio_test()
    # Along the ridge the lifetimes' law tends to a normal one.
    height = stats.norm(total.mean(), total.std()).logpdf(total).sum()
    shape = 1 / np.mean(1 / total - 1 / total.mean())
    null = stats.invgauss(total.mean() / shape, scale=shape).logpdf(total).sum()
    assert (fit.loglik, test.statistic) == pytest.approx((height, 2 * (height - null)), abs=1e-3)
    assert "ridge" in test.warnings[0]
    assert fit.se.isna().all()
    lower, upper = fit.confint("profile").loc["drift_ratio"]
    assert lower == 0
    assert 1 < upper < np.inf


@pytest.mark.parametrize("design", ["stationary", "scheduled", "conditional"])
def test_with_nothing_seen_before_there_is_no_effect_to_report(design):
    data = frame(TABLE_1.rvs_conditional(np.zeros(40), 1), arm=[0, 1] * 20)
    with doubts_allowed():
        model = bh.Model(data, design=design, variance="proportional", effect="arm")
        posterior = sample(model, draws=100)
        results = [model.likelihood_ratio_test(), model.bayes_factor(draws=100), posterior.effect()]
        assert all("cannot be estimated" in " ".join(repr(x).split()) for x in results)
        assert np.isnan([results[0].pvalue, results[1].log_bf10, results[2].prob_drift_fell]).all()
        assert list(results[2].table.dropna().index) == ["mean_time_with", "restricted_mean_with"]
        assert pd.isna(posterior.predict(0).mean["without"]).all(axis=None)
        assert np.isfinite(model.bayes_factor(term="arm", draws=100).log_bf10)


def test_words(posterior, monkeypatch):
    from bayes_hitting._display import probability

    assert list(map(probability, [1e-4, 0.25, 0.9996])) == ["below 0.001", "0.25", "above 0.999"]
    assert probability(1, draws=100) == "above 0.970"
    monkeypatch.setenv("COLUMNS", "80")
    assert max(map(len, f"{posterior}\n{posterior.predict(5)}".splitlines())) < 80
    with doubts_allowed():
        size = bh.sample_size(TABLE_1, replicates=50, random_seed=1, progressbar=False)
    assert f"{size} {size.power:.1f}" == f"{size.n} {size.power.power:.1f}"


def test_an_outlier_with_no_intervention_has_no_r():
    data = frame(TABLE_1.rvs_scheduled(np.full(200, 9.0), 1))
    data.loc[0] = [0.5, np.nan]
    spec = bh.Model(data, design="scheduled", threshold=10)._spec
    (doubt,) = obvious_misfit(spec, np.log([1, 0.4, 0.1, 0.059]) - spec.family.log_units)
    assert "s = 0.5 and no intervention" in doubt
