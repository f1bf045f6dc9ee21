"""ArviZ takes a fit as it comes, on either stack."""

import warnings
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayes_hitting as bh

from ...conftest import sample, warnings_allowed

FIXTURES = Path(__file__).parents[2] / "fixtures"
IS_ARVIZ_1 = not az.__version__.startswith("0.")
# ArviZ's own notices, which no input of ours causes.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*deprecated", "ignore:In a future version of xarray", "ignore:Estimated shape"
)


@pytest.fixture(scope="module", params=["bulbs", "groups"])
def fit(request, pairs):
    if request.param == "bulbs":
        model = bh.Model(bh.datasets.light_bulbs(), design="scheduled", variance="proportional")
    else:
        table = pairs[:80].assign(**{"cell": np.arange(80) % 3, "mg/l": np.arange(80) % 7})
        model = bh.Model(table, variance="proportional", groups="cell", drift="`mg/l`")
    with warnings_allowed():
        posterior = sample(model, draws=100, chains=2)
    posterior.sample_prior_predictive(60, extend_inferencedata=True, random_seed=1)
    posterior.sample_posterior_predictive(extend_inferencedata=True, random_seed=1)
    return posterior


def default_plots(fit):
    idata = fit.idata
    prior = fit.model.sample_prior_predictive(60, random_seed=1)
    if IS_ARVIZ_1:
        yield az.plot_prior_posterior(idata)
        yield az.plot_ppc_dist(idata)
        yield az.plot_ppc_dist(prior, group="prior_predictive")
        yield az.plot_loo_pit(idata)
    else:
        yield az.plot_dist_comparison(idata)
        yield az.plot_ppc(idata)
        yield az.plot_ppc(prior, group="prior")
        yield az.plot_loo_pit(idata, y=next(iter(idata.posterior_predictive.data_vars)))
    if fit.model._spec.groups is None:  # whose many panels are slow
        for plot in (az.plot_trace, az.plot_rank, az.plot_energy, az.plot_pair, az.plot_forest):
            yield plot(idata)


@pytest.mark.slow
def test_the_plots_need_no_arguments(fit):
    for _ in default_plots(fit):
        assert any(ax.has_data() for ax in plt.gcf().axes)
        plt.close("all")
    assert list(az.compare({"a": fit.idata, "b": fit.idata})["elpd_diff"]) == [0, 0]


def test_the_default_loo_pit_accepts_a_model_that_fits(fit):
    if IS_ARVIZ_1:
        values = az.loo_pit(fit.idata).to_dataarray()
    else:
        values = az.loo_pit(fit.idata, y=next(iter(fit.idata.posterior_predictive.data_vars)))
    assert abs(float(values.mean()) - 0.5) < 4 * np.sqrt(1 / 12 / values.shape[-1])


def test_lp_is_the_log_density_of_the_pymc_model(fit, interpreted):
    model = fit.model.to_pymc()
    draw = fit.idata.posterior.isel(chain=1, draw=7)
    point = {}
    for name in (value.name for value in model.value_vars):
        link, _, rest = name.partition("_")
        if name.endswith("_log__"):
            link, rest = "log", name.removesuffix("_log__")
        forward = {"log": np.log, "logit": special.logit}.get(link)
        point[name] = forward(draw[rest].to_numpy()) if forward else draw[name].to_numpy()
    expected = model.compile_logp()(point)
    assert float(fit.idata.sample_stats["lp"][1, 7]) == pytest.approx(expected, abs=1e-6)


def test_a_saved_fit_keeps_all_its_groups(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with warnings_allowed():
        again = bh.load(tmp_path / "fit.nc")
    for group in ("posterior", "prior", "posterior_predictive", "log_likelihood", "sample_stats"):
        for name in fit.idata[group].variables:
            np.testing.assert_array_equal(again.idata[group][name], fit.idata[group][name])
    attributes = again.idata.posterior.attrs
    assert (attributes["bayes_hitting_version"], attributes["chains"]) == (bh.__version__, 2)
    if fit.model._spec.groups is not None:
        np.testing.assert_array_equal(again.idata.constant_data["mg_l"], np.arange(80) % 7)
        assert list(again.idata.constant_data["cell"][:3]) == ["0", "1", "2"]


def test_the_drift_ratio_is_there_also_for_the_first_release(posterior):
    with warnings_allowed():
        old = bh.load(FIXTURES / "format_1_pymc5.nc")
    for draws in (posterior.idata.posterior, old.idata.posterior):
        np.testing.assert_allclose(draws["drift_ratio"], draws["mu2"] / draws["mu1"])
    assert np.isfinite(old.idata.sample_stats["lp"]).all()


def test_further_options_reach_the_sampler(motoneurone):
    with warnings_allowed():
        shallow = sample(motoneurone, draws=50, max_treedepth=1)
    assert shallow.idata.sample_stats["n_steps"].max() == 1
    with pytest.raises(bh.InputError, match="refused the options 'max_depht'"):
        sample(motoneurone, max_depht=3)
    with pytest.raises(bh.InputError, match="'save_warmup' cannot be passed"):
        sample(motoneurone, nuts_sampler_kwargs={"save_warmup": True})


def test_the_predictive_plot_draws_kaplan_meier_curves(fit):
    figure = bh.plots.predictive(fit.idata)
    if fit.model._spec.groups is None:
        observed = figure.axes[1].lines[-1]
        assert (observed.get_xdata()[-1], observed.get_ydata()[-1]) == (140, pytest.approx(11 / 64))
    assert bh.plots.predictive(fit.idata, "prior").axes[0].get_xscale() == "log"
    plt.close("all")
    with pytest.raises(bh.InputError, match="sample_posterior_predictive"):
        bh.plots.predictive(fit.model.sample_prior_predictive(5))


def test_loo_takes_units_that_drop_out_at_once(rng):
    table = bh.datasets.light_bulbs()
    early = pd.DataFrame({"s": [0.001, 0.05, 0.3, 1.0, 2.0], "event": 0})
    model = bh.Model(pd.concat([table, early]), design="scheduled", variance="proportional")
    posterior = sample(model)
    with warnings.catch_warnings(action="ignore"):  # ArviZ's own, of those rows' tails
        loo = az.loo(posterior.idata)
    row = bh.compare({"fit": posterior})
    assert row.attrs["warnings"] == []
    assert row.loc["fit", "elpd_loo"] == pytest.approx(loo.elpd if IS_ARVIZ_1 else loo.elpd_loo)


def test_thinned_studies_keep_loo_pit():
    posterior = sample(bh.Model(bh.datasets.light_bulbs(), distribution="weibull"))
    chains, draws = (posterior.idata.posterior.sizes[x] for x in ("chain", "draw"))
    idata = posterior.sample_posterior_predictive(draws=200, random_seed=1)
    assert idata.posterior_predictive["r"].shape == (chains, 200 // chains, 64)
    assert idata.log_likelihood["draw"].equals(idata.posterior_predictive["draw"])
    posterior.sample_posterior_predictive(200, extend_inferencedata=True)
    assert posterior.idata.posterior.sizes["draw"] == draws
    assert bh.plots.predictive(idata).axes[-1].get_xlim()[1] == pytest.approx(140, rel=0.03)
    with pytest.raises(bh.InputError, match="draws="):
        posterior.model.sample(draws=10**9)


@pytest.mark.skipif(not IS_ARVIZ_1, reason="ArviZ 0.x has no such plot")
def test_the_censored_plot_shows_the_simulated_survival():
    from arviz_stats.survival import generate_survival_curves, kaplan_meier

    posterior = sample(bh.Model(bh.datasets.light_bulbs(), variance="proportional"))
    idata = posterior.sample_posterior_predictive(draws=200, random_seed=1)
    az.plot_ppc_censored(idata)
    assert kaplan_meier(idata, "lifetime")["lifetime"][1, -1] == pytest.approx(11 / 64)
    times, survival = generate_survival_curves(idata, "lifetime")["lifetime"].to_numpy()
    drawn = np.where(times < 139, survival, 1).min(axis=1)
    simulated = (idata.posterior_predictive["lifetime"] > 139).mean()
    assert drawn.mean() == pytest.approx(float(simulated))


def test_with_counts_a_row_is_one_unit_in_every_group(pairs):
    table = pairs[:30].assign(count=np.arange(30) % 3 + 1, x=np.arange(30.0))
    posterior = sample(bh.Model(table, weights="count", drift="x", variance="proportional"))
    units = table.loc[table.index.repeat(table["count"])]
    for idata in (posterior.idata, posterior.sample_posterior_predictive(random_seed=1)):
        assert idata.log_likelihood.sizes["row"] == len(units)
        np.testing.assert_array_equal(idata.observed_data["r"], units.r)
        np.testing.assert_array_equal(idata.constant_data["x"], units.x)


def test_arviz_alone_can_use_a_saved_file(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    opened = az.from_netcdf(str(tmp_path / "fit.nc"))
    if IS_ARVIZ_1:
        az.plot_ppc_dist(opened)
        found, expected = (az.loo_pit(x).to_dataarray() for x in (opened, fit.idata))
    else:
        az.plot_ppc(opened)
        name = next(iter(opened.posterior_predictive.data_vars))
        found, expected = (az.loo_pit(x, y=name) for x in (opened, fit.idata))
    np.testing.assert_allclose(found, expected)
