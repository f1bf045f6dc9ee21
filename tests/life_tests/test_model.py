"""Life tests with many steps, and the life at another stress."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, optimize, stats

import bayes_hitting as bh
from bayes_hitting._cli.main import main
from bayes_hitting._life_tests.survival_plot import fitted_survival

from .. import reference
from ..conftest import frame, of_kind, refused, sample, warnings_allowed
from ..processes import STEPS, speed_at, step_stress_units, worn
from ..pymc.test_model import assert_same_density

FORMULA, ENERGY = "arrhenius(celsius)", "drift[arrhenius(celsius)]"


@pytest.fixture(scope="module")
def units():
    return step_stress_units(120, np.random.default_rng(1))


@pytest.fixture(scope="module")
def segments(units):
    return bh.segments_from_schedule(units, STEPS)


@pytest.fixture(scope="module")
def model(segments):
    return bh.Model.from_segments(segments, drift=FORMULA, distribution="inverse_gaussian")


@pytest.fixture(scope="module")
def fitted(model):
    return sample(model)


def lifetime(params, segments, celsius):
    """SciPy's law of a life at a constant temperature."""
    speed = speed_at(celsius, params[ENERGY]) / speed_at(segments.celsius.mean(), params[ENERGY])
    return stats.invgauss(params["k"], scale=1 / (params["k"] * params["mu1"] * speed))


def maximum(log_likelihood):
    """Over the logs of the mean life at 100 °C and of its squared CV, and the energy."""
    options = {"xatol": 1e-8, "fatol": 1e-10, "maxiter": 5000}

    def loss(x):
        return -log_likelihood(stats.invgauss(np.exp(x[1]), scale=np.exp(x[0] - x[1])), x[2])

    found = optimize.minimize(loss, [7, -1.5, 0.7], method="Nelder-Mead", options=options)
    return -found.fun, found.x[2]


def test_three_steps_against_scipy(model, units):
    speeds = STEPS.celsius.to_numpy()[np.searchsorted(STEPS.start, units.time) - 1]

    def log_likelihood(law, energy):
        age = worn(units.time, energy)
        seen = law.logpdf(age) + np.log(speed_at(speeds, energy))
        return np.where(units.event, seen, law.logsf(age)).sum()

    fit = model.mle()
    assert (fit.loglik, fit.params[ENERGY]) == pytest.approx(maximum(log_likelihood), abs=1e-5)
    assert list(fit.summary().index) == ["mu1", "var1", "k", ENERGY]
    lower = fit.confint("profile").loc[ENERGY, "lower"]
    held = maximum(lambda law, _: log_likelihood(law, lower))[0]
    assert 2 * (fit.loglik - held) == pytest.approx(stats.chi2(1).ppf(0.95), abs=1e-3)
    gain = fit.loglik - maximum(lambda law, _: log_likelihood(law, 0))[0]
    for test in (model.likelihood_ratio_test(term=FORMULA), model.likelihood_ratio_test()):
        assert (test.df, test.statistic) == (1, pytest.approx(2 * gain, abs=1e-4))


def test_inspections_with_counts_that_span_a_step(units):
    upper = np.where(units.event, np.ceil(units.time / 140) * 140, units.time)
    seen = units.assign(time=upper, earliest=np.where(units.event, upper - 140, np.nan))
    counted = seen.groupby(list(seen), dropna=False).size().reset_index(name="n")
    table = bh.segments_from_schedule(counted, STEPS)
    model = bh.Model.from_segments(table, drift=FORMULA, weights="n", earliest="earliest")

    def log_likelihood(law, energy):
        at_start, at_end = (law.sf(worn(x, energy)) for x in (seen.earliest, seen.time))
        return np.log(np.where(seen.event, at_start - at_end, at_end)).sum()

    fit = model.mle()
    assert (fit.loglik, fit.params[ENERGY]) == pytest.approx(maximum(log_likelihood), abs=1e-5)
    repeated = bh.segments_from_schedule(seen, STEPS)
    same = bh.Model.from_segments(repeated, drift=FORMULA, earliest="earliest").mle()
    np.testing.assert_allclose(same.summary(), fit.summary(), rtol=1e-4)
    times, survival = bh.plots.survival(fit).lines[1].get_data()
    assert survival[times == 420] == pytest.approx(np.mean(units.time > 420), abs=1e-5)
    plt.close("all")


@pytest.mark.parametrize("background", [False, True])
def test_two_segments_are_the_scheduled_model(transplants, background):
    data = transplants.query("not r == 0").reset_index(drop=True).rename_axis("unit").reset_index()
    before = data.assign(start=0.0, stop=data.s, event=data.event * data.r.isna(), treated=0)
    after = data.assign(start=data.s, stop=data.s + data.r, treated=1).dropna()
    table = pd.concat([after, before.query("stop > 0")])
    with warnings_allowed():
        ours = bh.Model.from_segments(table, drift="treated", background=background).mle()
        settings = {"design": "scheduled", "variance": "proportional", "background": background}
        theirs = bh.Model(data, **settings).mle()
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-6)
    ratio = theirs.params["mu2"] / theirs.params["mu1"]
    assert np.exp(ours.params["drift[treated]"]) == pytest.approx(ratio, rel=1e-3)


def test_one_segment_is_a_plain_lifetime_fit(rng):
    times = rng.wald(50, 200, 40)
    model = bh.Model.from_segments(
        pd.DataFrame({"unit": range(40), "start": 0, "stop": times}),
        distribution="inverse_gaussian",
    )
    fit, shape = model.mle(), 1 / np.mean(1 / times - 1 / times.mean())
    assert fit.params[["mu1", "var1"]].tolist() == pytest.approx([1 / times.mean(), 1 / shape])
    # The exact interval of an inverse Gaussian's mean rests on Student's t (Chhikara and Folks).
    reach = stats.t(39).ppf(0.975) * np.sqrt(times.mean() / shape / 39)
    exact = times.mean() / (1 + np.array([0, reach, -reach]))
    mean = fit.life().mean
    np.testing.assert_allclose(mean[:2], exact[:2], rtol=1e-5)
    assert exact[2] < mean.upper < 1.01 * exact[2]  # this side also allows for the spread's bias
    assert model.verdict(method="mle").conclusion == "undecided"


def test_life_at_a_constant_stress(model, fitted, segments):
    fit = model.mle()
    life, law = fit.life({"celsius": 60}, [0, 9000]), lifetime(fit.params, segments, 60)
    assert life.mean["estimate"] == pytest.approx(law.mean())
    np.testing.assert_allclose(life.quantiles["estimate"], law.ppf([0.1, 0.5, 0.9]))
    np.testing.assert_allclose(life.survival["estimate"], law.sf([0, 9000]))
    factors = speed_at(STEPS.celsius, fit.params[ENERGY]) / speed_at(60, fit.params[ENERGY])
    np.testing.assert_allclose(life.acceleration["estimate"], factors)
    assert of_kind("extrapolation", life)
    assert not any("This extrapolates" in x for x in fit.life({"celsius": 110}).warnings)

    draws = {name: x.to_numpy().ravel() for name, x in fitted.idata.posterior.items()}
    expected = np.quantile(lifetime(draws, segments, 60).ppf(0.1), [0.5, 0.025, 0.975])
    np.testing.assert_allclose(fitted.life({"celsius": 60}).quantiles.loc[0.1], expected)
    curve = fit.life({"celsius": 60}, np.geomspace(1, 1e6, 200)).survival
    b10 = life.quantiles.loc[0.1, ["lower", "upper"]]
    limits = fit.life({"celsius": 60}, b10).survival[["lower", "upper"]]
    np.testing.assert_allclose(np.diag(limits), 0.9, atol=1e-3)
    assert (curve.diff().iloc[1:] <= 1e-9).all(axis=None)


def test_life_under_a_new_schedule(segments):
    with warnings_allowed():
        fit = bh.Model.from_segments(
            segments, drift=FORMULA, background=True, distribution="inverse_gaussian"
        ).map()
    steps = pd.DataFrame({"start": [2000, 0, 2100], "celsius": [150, 60, 80]})
    life, energy = fit.life(steps, [2050]), fit.params[ENERGY]
    share, rate = fit.params[["background_share", "background_rate"]]
    law, centre = lifetime(fit.params, segments, 100), speed_at(segments.celsius.mean(), energy)

    def lasting(time):
        age = worn(time, energy, steps.sort_values("start"))
        return (1 - share) * law.sf(age) + share * np.exp(-rate * age / centre)

    assert life.survival["estimate"].item() == pytest.approx(lasting(2050))
    np.testing.assert_allclose(lasting(life.quantiles["estimate"]), [0.9, 0.5, 0.1])
    area = integrate.quad(lasting, 0, 1e8, points=[2000, 2100, 1e4, 1e5, 1e6, 1e7])[0]
    assert life.mean["estimate"] == pytest.approx(area, rel=1e-5)


def test_the_check_and_the_simulated_studies(fitted, units):
    assert fitted.check().table["pvalue"].min() > 1 / 400
    drawn = fitted.sample_posterior_predictive(random_seed=1).posterior_predictive["r"].to_numpy()
    # A unit that failed early may last into the last step when it is simulated.
    early, in_last_step = (units.time < 450).to_numpy(), drawn > STEPS.start.iloc[-1]
    assert in_last_step[..., early].mean() == pytest.approx(
        in_last_step[..., ~early].mean(), abs=0.02
    )
    odd = units.assign(time=units.time.where(units.index % 3 > 0, 290 + units.index / 100), event=1)
    with warnings_allowed():
        faulty = bh.Model.from_segments(bh.segments_from_schedule(odd, STEPS), drift=FORMULA)
        assert "another formula" in sample(faulty, draws=20, tune=20).check().verdict


def test_a_failed_check_marks_the_life():
    # Weibull quantiles: too mild a misfit for the screen that every fit runs.
    hours = stats.weibull_min(3).ppf((np.arange(120) + 0.5) / 120)
    table = pd.DataFrame({"unit": range(120), "start": 0, "stop": hours})
    posterior = sample(bh.Model.from_segments(table, distribution="inverse_gaussian"))
    assert "unreliable" not in str(posterior.life())
    assert not posterior.check(progressbar=False).passed
    assert "What follows is unreliable" in str(posterior.life())
    assert not posterior.check(replicates=99, progressbar=False).passed
    assert len(of_kind("misfit", posterior) + of_kind("failed_check", posterior)) == 1


def test_the_bayes_factor_against_savage_and_dickey(rng):
    table = bh.segments_from_schedule(step_stress_units(60, rng).assign(x=rng.random(60)), STEPS)
    model = bh.Model.from_segments(table, drift=f"{FORMULA} + x")
    draws = sample(model).idata.posterior["drift[x]"].to_numpy().ravel()
    at_zero = stats.norm(draws.mean(), draws.std()).logpdf(0)
    expected = stats.norm(0, 5 / table.x.std(ddof=0)).logpdf(0) - at_zero
    # The posterior is near to normal, and its density at 0 has an error of about 0.05 in the log.
    assert model.bayes_factor(term="x", random_seed=1).log_bf10 == pytest.approx(expected, abs=0.2)


def test_the_pymc_model(interpreted, segments, model, rng):
    few = segments.query("unit < 12").assign(n=lambda x: 1 + x.unit % 3)
    few["earliest"] = (few.stop - 200 * (few.unit % 2 == 0)).clip(lower=0).where(few.event == 1)
    settings = {"weights": "n", "earliest": "earliest", "background": True}
    assert_same_density(bh.Model.from_segments(few, drift=FORMULA, **settings), rng)
    truth = {"mu1": speed_at(segments.celsius.mean()) / 1000, "k": 0.2, ENERGY: 0.7}
    drawn = pm.draw(pm.do(model.to_pymc(), truth)["pairs"], 10, random_seed=1)
    reference.assert_uniform(stats.invgauss(0.2, scale=5000).cdf(worn(drawn[..., 1].ravel())))


def test_saving_and_the_plots(fitted, tmp_path):
    fitted.save(tmp_path / "fit.nc")
    again = bh.load(tmp_path / "fit.nc")
    assert repr(again.life({"celsius": 60})) == repr(fitted.life({"celsius": 60}))
    b10 = next(x for x in bh.plots.life(again, {"celsius": 60}).lines if x.get_label() == "B10")
    expected = fitted.life({"celsius": 60}).quantiles.loc[0.1, "median"]
    assert tuple(b10.get_xydata()[0]) == pytest.approx((60, expected))
    times, survival = bh.plots.survival(again).lines[0].get_data()
    np.testing.assert_allclose(survival, fitted.life(STEPS, times).survival["median"])
    plt.close("all")


def test_what_has_no_meaning_names_the_call_to_use(fitted, model, posterior):
    for call, message in (
        (model.model_free_test, "likelihood_ratio_test"),
        (lambda: model.likelihood_ratio_test("equal_drift"), "term="),
        (lambda: bh.plots.joint(fitted), "plots.survival"),
        (lambda: bh.plots.effect(fitted), "plots.life"),
        (lambda: bh.plots.life(fitted, STEPS), "dict of constant"),
        (lambda: bh.plots.life(posterior), "from_segments"),
        (fitted.life, "give 'celsius' in at="),
        (lambda: fitted.life({"celcius": 60}), "Did you mean 'celsius'"),
        (lambda: fitted.life({"celsius": [60, 70]}), "table of steps"),
        (lambda: fitted.life({"celsius": -300}), "undefined"),
        (lambda: fitted.life({"celsius": 333}), "kelvin"),
    ):
        with pytest.raises(bh.InputError, match=message):
            call()


def test_what_would_give_a_wrong_energy_is_refused(segments, pairs):
    for name in ("kelvin", "T"):
        table = segments.assign(**{name: segments.celsius + 273.15})
        with refused(f"Celsius.*'{name}'"):
            bh.Model.from_segments(table, drift=f"arrhenius({name})")
    bh.Model.from_segments(table.assign(temp_C=table["T"]), drift="arrhenius(temp_C)")
    with refused("earliest='earliest'"):
        bh.Model.from_segments(segments.assign(earliest=np.nan))
    with refused("r_max='r_max'"):
        bh.Model(pairs.assign(r_max=pairs.r + 1))


def test_units_with_histories_of_their_own(rng):
    due, life = rng.uniform(0, 2, 200), rng.wald(1, 5, 200)
    data = frame(np.c_[np.minimum(due, life), np.where(life > due, (life - due) / 2, np.nan)])
    steps = pd.DataFrame({"start": np.append(0 * due, due), "on": np.repeat([0, 1], 200)})
    units = pd.DataFrame({"time": data.s + data.r.fillna(0), "schedule": range(200)})
    table = bh.segments_from_schedule(units, steps.assign(schedule=np.tile(range(200), 2)))
    fit = bh.Model.from_segments(table, drift="on").mle()
    assert fit.loglik == pytest.approx(
        bh.Model(data, design="scheduled", variance="proportional").mle().loglik
    )
    ax = bh.plots.survival(fit)
    (times, survival), observed = ax.lines[0].get_data(), ax.lines[1].get_data()
    assert "equivalent" in ax.get_xlabel()
    assert np.abs(np.interp(observed[0], times, survival) - observed[1]).max() < 1.63 / 200**0.5
    plt.close("all")


@pytest.mark.slow
def test_the_command_line(segments, model, tmp_path, capsys):
    segments.rename(columns={"unit": "id"}).to_csv(path := tmp_path / "test.csv", index=False)
    flags = ["fit", str(path), "--segments", "--unit", "id", "--drift", FORMULA, "--seed", "1"]
    asked = ["--quantiles", "0.05,0.5", "--times", "5000"]
    report = ["--json", "--report", str(tmp_path / "out.html")]
    assert main([*flags, "--method", "mle", "--at", "celsius=60", *asked, *report]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["figures"]["median"]["lower"] < model.mle().life({"celsius": 60}).mean["estimate"]
    assert list(result["figures"])[:4] == ["B5", "median", "reliability[5000]", ENERGY]
    assert result["conclusion"] == "effect"
    assert "<img" in (tmp_path / "out.html").read_text()
    assert main([*flags, "--effect", "celsius"]) == 2
    assert "--effect does not apply to segments" in capsys.readouterr().err


@pytest.fixture(scope="module")
def late(units):
    """Most units come under observation at an age of their own, if they last until then."""
    entries = np.random.default_rng(2).uniform(-100, 390, len(units)).clip(0)
    kept = units.assign(entry=entries).query("time > entry")
    table = bh.segments_from_schedule(kept, STEPS)
    return kept, table.assign(start=table.start.where(table.start > 0, table.entry))


def test_delayed_entry_against_scipy(late):
    units, table = late
    speeds = STEPS.celsius.to_numpy()[np.searchsorted(STEPS.start, units.time) - 1]

    def log_likelihood(law, energy):
        age = worn(units.time, energy)
        seen = law.logpdf(age) + np.log(speed_at(speeds, energy))
        return np.sum(np.where(units.event, seen, law.logsf(age)) - law.logsf(units.entry))

    fit = bh.Model.from_segments(table, drift=FORMULA).mle()
    assert (fit.loglik, fit.params[ENERGY]) == pytest.approx(maximum(log_likelihood), abs=1e-5)


@pytest.mark.parametrize("settings", [{"resolution": 0}, {"background": True, "resolution": 10}])
@pytest.mark.once
def test_delayed_entry_in_pymc(late, settings, rng, interpreted):
    table = late[1].assign(stop=lambda x: x.stop.where(x.event == 0, 10 * np.ceil(x.stop / 10)))
    with warnings_allowed():
        assert_same_density(bh.Model.from_segments(table, drift=FORMULA, **settings), rng)


@pytest.mark.slow
def test_late_entrants_are_checked_simulated_plotted_and_saved(rng, tmp_path):
    """Nearly half the units end unseen, so ignoring the entries would show everywhere."""
    speed = 1 + np.arange(1500) % 2
    table = pd.DataFrame({"stop": rng.wald(1, 3, 1500) / speed, "load": speed})
    table = table.assign(start=rng.uniform(-0.3, 1.5, 1500).clip(0), unit=range(1500))
    table = table.query("stop > start")
    posterior = sample(
        bh.Model.from_segments(table, drift="load", distribution="inverse_gaussian"), draws=500
    )
    mean = posterior.life({"load": 1}).mean
    assert abs(mean["median"] - 1) < 3 * (mean.upper - mean.lower) / 3.92
    assert posterior.check(replicates=99).table.pvalue.min() > 0.01

    with warnings_allowed():
        few = sample(posterior.model, draws=25)
    drawn = few.sample_posterior_predictive(random_seed=1).posterior_predictive["r"].values
    assert (drawn > table.start.to_numpy()).all()
    assert drawn.mean() == pytest.approx(table.stop.mean(), abs=3 * table.stop.sem())
    for curve in fitted_survival(posterior)[0]:
        fitted = np.interp(curve.observed.index, curve.fitted.index, curve.fitted["median"])
        assert np.abs(curve.observed - fitted).max() < 0.1

    posterior.save(tmp_path / "fit.nc")
    with warnings_allowed():
        assert bh.load(tmp_path / "fit.nc").model.mle().loglik == posterior.model.mle().loglik


def test_a_life_needs_a_distribution_that_was_chosen(segments, tmp_path):
    model = bh.Model.from_segments(segments, drift=FORMULA)
    with warnings_allowed():
        sample(model, draws=50).save(tmp_path / "fit.nc")
        fits = model.mle(), bh.load(tmp_path / "fit.nc")
    for fit in fits:
        with refused("distribution="):
            fit.life({"celsius": 60})
