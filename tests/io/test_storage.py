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

from ..conftest import sample, warnings_allowed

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
        ({"priors": {"mu1": {"family": "plot_interactive", "parameters": {}}}}, "not a continuous"),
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


def test_a_failed_write_leaves_the_old_file(posterior, tmp_path, monkeypatch):
    def fail_halfway(self, path, **options):
        path.write_bytes(b"half")
        raise OSError("disk full")

    path = tmp_path / "fit.nc"
    path.write_bytes(b"old")
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail_halfway)
    with pytest.raises(OSError, match="disk full"):
        posterior.save(path)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {"fit.nc": b"old"}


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
    "name", ["format_4", "format_4_entry", "format_4_cure", "format_4_weibull", "format_5_actions"]
)
def test_later_formats_give_the_saved_likelihood(name):
    with warnings_allowed():
        posterior = bh.load(FIXTURES / f"{name}.nc")
    terms = posterior._draws.density.likelihood.pointwise(posterior._draws.theta[0])
    np.testing.assert_allclose(terms, posterior.idata.log_likelihood["pairs"][0], atol=1e-9)


def test_a_saved_life_keeps_its_priors():
    with warnings_allowed():
        posterior = bh.load(FIXTURES / "format_4_weibull.nc")
    assert posterior.priors["drift[log(volts)]"] == "Normal(0, sd=20)"
    assert posterior.priors["scale"].endswith("sd of log=5) at the events' mean covariates")


def test_saved_trials_keep_their_labels():
    with warnings_allowed():
        model = bh.load(FIXTURES / "format_3_labels.nc").model
    assert model._spec.design.structure.labels.ravel().tolist() == [0, 1] * 6
    assert model.model_free_test(term="odour", random_seed=1).pvalue > 0.05
