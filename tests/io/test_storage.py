import json
import shutil
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5netcdf
import numpy as np
import pandas as pd
import preliz as pz
import pytest
import xarray as xr

import bayes_hitting as bh

from ..conftest import of_kind, sample, warnings_allowed

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_file_that_arviz_holds_open_is_read_afresh(pairs, tmp_path):
    with warnings_allowed():
        first, second = (sample(bh.Model(pairs), seed, draws=20, tune=20) for seed in (1, 2))
        first.save(tmp_path / "fit.nc")
        held = az.from_netcdf(tmp_path / "fit.nc")
        second.save(tmp_path / "fit.nc")
        assert bh.load(tmp_path / "fit.nc").summary().equals(second.summary())
    assert held.posterior.sizes["draw"] == 20


@pytest.fixture(scope="module")
def saved(posterior, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    posterior.save(path)
    return path


@pytest.mark.slow
def test_a_new_process_and_arviz_open_the_file(saved, posterior):
    code = "import sys, bayes_hitting as bh; p = bh.load(sys.argv[1]); print(p, p.effect())"
    result = subprocess.run(
        [sys.executable, "-c", code, saved], capture_output=True, text=True, check=True
    )
    assert result.stdout == f"{posterior} {posterior.effect()}\n"
    np.testing.assert_array_equal(
        az.from_netcdf(saved).posterior["mu2"], posterior.idata.posterior["mu2"]
    )


def test_everything_comes_back(pairs, tmp_path):
    data = pairs[:60].assign(site=list("ab/") * 20, dose=np.arange(60.0), g=np.arange(60) % 4)
    mixture = pz.Mixture([pz.Gamma(2, 20), pz.Gamma(2, 2)], [0.3, 0.7])
    priors = {"mu1": mixture, "drift[dose]": pz.Truncated(pz.Normal(0, 0.1), upper=0.05)}
    model = bh.Model(data, drift="dose", effect="site", groups="g", priors=priors, time_scale=30)
    with warnings_allowed():
        before = sample(model, draws=20, tune=20, chains=2)
        before.save(tmp_path / "fit.nc")
        after = bh.load(tmp_path / "fit.nc")
        assert sample(after.model, draws=20, tune=20, chains=2).summary().equals(before.summary())
    assert repr(after) == repr(before)
    unit = {"at": {"site": "b", "dose": 3}, "group": 2}
    pd.testing.assert_frame_equal(after.effect(**unit).table, before.effect(**unit).table)


@pytest.mark.parametrize("stack", ["pymc5", "pymc6"])
def test_format_1_from_either_stack(stack):
    with warnings_allowed():
        posterior = bh.load(FIXTURES / f"format_1_{stack}.nc")
    expected = pd.read_csv(FIXTURES / f"format_1_{stack}.csv", index_col=0)
    np.testing.assert_allclose(posterior.effect(at={"site": "b"}, group="y").table[:5], expected)
    assert posterior.priors["k"] == "Gamma(alpha=2, beta=4) (yours)"
    stored = posterior.idata.log_likelihood["pairs"][0]
    np.testing.assert_allclose(
        posterior._draws.density.likelihood.pointwise(posterior._draws.theta[0]), stored
    )


def test_format_2():
    with warnings_allowed():
        posterior = bh.load(FIXTURES / "format_2.nc")
    expected = pd.read_csv(FIXTURES / "format_2.csv", index_col=0)
    np.testing.assert_allclose(posterior.summary()[["mean", "sd"]], expected)
    assert "was read as 'the event was seen'" in posterior.warnings[0]
    terms = posterior._draws.density.likelihood.pointwise(posterior._draws.theta[0])
    np.testing.assert_allclose(terms, posterior.idata.log_likelihood["pairs"][0])


def test_format_3():
    with warnings_allowed():
        posterior = bh.load(FIXTURES / "format_3.nc")
    expected = pd.read_csv(FIXTURES / "format_3.csv", index_col=0)
    np.testing.assert_allclose(posterior.response(at={"dose": 2}).table, expected)
    assert "12 trials" in repr(posterior.model)
    terms = posterior._draws.density.likelihood.pointwise(posterior._draws.theta[0])
    np.testing.assert_allclose(terms, posterior.idata.log_likelihood["pairs"][0], atol=1e-9)


def test_format_5():
    with warnings_allowed():
        posterior = bh.load(FIXTURES / "format_5.nc")
    assert posterior.priors["drift_ratio"] == "Gamma(alpha=4, beta=2) (yours)"
    assert (
        xr.load_dataset(FIXTURES / "format_5.nc", engine="h5netcdf").attrs["bayes_hitting_format"]
        == 5
    )
    terms = posterior._draws.density.likelihood.pointwise(posterior._draws.theta[0])
    np.testing.assert_allclose(terms, posterior.idata.log_likelihood["pairs"][0])


def test_windows_come_back_with_their_priors(pairs, tmp_path):
    model = bh.Model(pairs, response=[20, 50.5], priors={"drift_ratio[50.5:]": pz.Gamma(2, 20)})
    with warnings_allowed():
        before = sample(model, draws=20, tune=20, chains=2)
        before.save(tmp_path / "fit.nc")
        assert repr(bh.load(tmp_path / "fit.nc")) == repr(before)


def test_files_that_are_not_ours(saved, tmp_path):
    content, path = saved.read_bytes(), tmp_path / "bad.nc"
    middle = len(content) // 2
    for bad in (
        b"",
        b"s,r\n1,2\n",
        content[:middle],
        content[:middle] + bytes(64) + content[middle + 64 :],
    ):
        path.write_bytes(bad)
        with pytest.raises(bh.InputError, match="truncated, damaged"):
            bh.load(path)
    xr.Dataset({"x": ("i", [1])}).to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with pytest.raises(bh.InputError, match="did not write it"):
        bh.load(tmp_path / "foreign.nc")
    with pytest.raises(bh.InputError, match="no file"):
        bh.load(tmp_path / "missing.nc")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (None, "newer.*Upgrade"),
        ({"formulas": {"drift": "I(__import__('pathlib').Path('ran').touch())"}}, "not allowed"),
    ],
)
def test_an_edited_file_is_refused_and_runs_nothing(saved, tmp_path, monkeypatch, change, message):
    monkeypatch.chdir(tmp_path)
    with h5netcdf.File(shutil.copy(saved, "edited.nc"), "a") as file:
        record = json.loads(file.attrs["bayes_hitting_specification"])
        file.attrs["bayes_hitting_specification"] = json.dumps(record | (change or {}))
        file.attrs["bayes_hitting_format"] = 1 if change else 99
    with pytest.raises(bh.InputError, match=message):
        bh.load("edited.nc")
    assert not Path("ran").exists()


def test_loading_does_not_recheck_what_a_release_accepted(pairs, tmp_path, monkeypatch):
    data = (pairs[:60] / 30).assign(dose=np.arange(60.0))
    priors = {"mu1": pz.Gamma(2, 2)}
    model = bh.Model(data, drift="dose", response=[1, 2], resolution=1 / 30, priors=priors)

    def refuse(*_):
        raise bh.InputError("A later release is stricter.")

    with warnings_allowed():
        before = sample(model, draws=5, tune=5, chains=1)
        before.save(tmp_path / "fit.nc")
        monkeypatch.setattr("bayes_hitting._families.choice._checked", refuse)
        monkeypatch.setattr("bayes_hitting._specification.users_priors._checked", refuse)
        for check in ("_covariate", "_check_size", "_check_rank"):
            monkeypatch.setattr(f"bayes_hitting._specification.covariates.{check}", refuse)
        assert repr(bh.load(tmp_path / "fit.nc")) == repr(before)


def test_a_released_curve_whose_edges_were_cut_short():
    """Its windows are one frame of 1/30 wide, less what nine digits leave out."""
    with warnings_allowed():
        posterior = bh.load(FIXTURES / "format_3_frames.nc")
    assert list(posterior.response().table["end"][:2]) == [0.0333333333, 0.0666666667]
    terms = posterior._draws.density.likelihood.pointwise(posterior._draws.theta[0])
    np.testing.assert_allclose(terms, posterior.idata.log_likelihood["pairs"][0], atol=1e-9)


@pytest.mark.parametrize(
    "name", ["4", "4_entry", "4_cure", "4_weibull", "5_actions", "5_slash", "6_frailty"]
)
def test_later_formats_give_the_saved_likelihood(name):
    with warnings_allowed():
        posterior = bh.load(FIXTURES / f"format_{name}.nc")
    terms = posterior._draws.density.likelihood.pointwise(posterior._draws.theta[0])
    np.testing.assert_allclose(terms, posterior.idata.log_likelihood["pairs"][0], atol=1e-9)


def test_a_saved_fleet_keeps_its_model():
    with warnings_allowed():
        older, newer = (bh.load(FIXTURES / f"format_{x}.nc") for x in ("5_actions", "6_frailty"))
    assert "frailty_variance" not in older.priors
    assert "frailty_variance" in newer.priors


def test_priors_that_were_saved_with_a_bar_for_a_slash_keep_their_terms():
    with warnings_allowed():
        priors = bh.load(FIXTURES / "format_5_slash.nc").priors
    assert priors["drift[log(voltage / 2)]"].startswith("Normal(mu=2, sigma=1)")
    assert priors["drift[I(1000.0 / (temperature + 273))]"] == "Normal(0, sd=201)"


def test_a_saved_life_keeps_its_priors():
    with warnings_allowed():
        posterior = bh.load(FIXTURES / "format_4_weibull.nc")
    assert posterior.priors["drift[log(volts)]"] == "Normal(0, sd=20)"
    assert posterior.priors["scale"].endswith("sd of log=5) at the events' mean covariates")


def test_saved_trials_keep_their_labels():
    with warnings_allowed():
        model = bh.load(FIXTURES / "format_3_labels.nc").model
    assert model._spec.labels.ravel().tolist() == [0, 1] * 6
    assert model.model_free_test(term="odour", random_seed=1).pvalue > 0.05


def test_a_full_disk_raises_and_keeps_the_older_file(saved, posterior, tmp_path):
    resource = pytest.importorskip("resource")
    path = Path(shutil.copy(saved, tmp_path))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, limits[1]))
    try:
        with pytest.raises(OSError, match="fit.nc"):
            posterior.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == saved.read_bytes()


def test_a_read_only_file_is_not_replaced(posterior, tmp_path):
    path = tmp_path / "fit.nc"
    path.write_text("kept")
    path.chmod(0o444)
    with pytest.raises(PermissionError):
        posterior.save(path)
    assert path.read_text() == "kept"


@pytest.mark.parametrize(
    "selection", [{"chain": [1, 3]}, {"chain": 2}, {"draw": slice(50, None, 2)}]
)
def test_dropped_draws_are_dropped_everywhere(pairs, tmp_path, selection):
    with warnings_allowed():
        fit = sample(bh.Model(pairs), draws=100)
        fit.idata = fit.idata.sel(**selection)
        kept = fit.idata.posterior["drift_ratio"]
        assert fit.summary().loc["mu2", "mean"] == pytest.approx(fit.idata.posterior["mu2"].mean())
        ratios = fit.effect().draws["drift_ratio"]
        np.testing.assert_allclose(ratios.sel(chain=kept["chain"], draw=kept["draw"]), kept)
        studies = fit.sample_posterior_predictive(random_seed=1).posterior_predictive
        np.testing.assert_array_equal(studies["draw"], kept["draw"])
        fit.save(tmp_path / "fit.nc")
        loaded = bh.load(tmp_path / "fit.nc")
        assert loaded.summary().equals(fit.summary())
        assert loaded.effect().table.equals(fit.effect().table)
        assert loaded.warnings == fit.warnings


def test_draws_dropped_in_place_count_and_a_lost_parameter_is_refused(pairs):
    fit = sample(bh.Model(pairs))
    fit.idata["posterior"] = fit.idata["posterior"].isel(draw=slice(20))
    assert fit.effect().draws.sizes["draw"] == 20
    assert of_kind("low_ess", fit)
    fit.idata = fit.idata.posterior
    with pytest.raises(bh.InputError, match="idata"):
        fit.summary()


def with_prior_renamed(fit, path, record):
    fit.save(path)
    with h5netcdf.File(path, "a") as file:
        specification = json.loads(file.attrs["bayes_hitting_specification"])
        specification["priors"]["var1"] = record
        file.attrs["bayes_hitting_specification"] = json.dumps(specification)
    return bh.load(path)


@pytest.mark.parametrize("background", [False, True])
def test_a_fit_opens_when_preliz_has_lost_its_prior(pairs, tmp_path, background):
    model = bh.Model(pairs, background=background, priors={"var1": pz.InverseGamma(2, 0.01)})
    path = tmp_path / "fit.nc"
    with warnings_allowed():
        fit = sample(model, draws=50)
        loaded = with_prior_renamed(fit, path, {"family": "plot_interactive", "parameters": {}})
        loaded.save(path)
        loaded = bh.load(path)
        assert "plot_interactive" in str(loaded)
        assert loaded.summary().equals(fit.summary())
        assert loaded.effect().table.equals(fit.effect().table)
        assert loaded.model.mle().loglik == fit.model.mle().loglik
        for needs_prior in (loaded.model.sample, loaded.model.map, loaded.model.to_pymc):
            with pytest.raises(bh.InputError, match="plot_interactive"):
                needs_prior()

        record = {"family": "ScaledInverseChiSquared", "parameters": {"nu": 4, "tau2": 0.005}}
        assert with_prior_renamed(fit, path, record).model.map().params.equals(model.map().params)
