import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import preliz as pz
import pytensor
import pytest

import bayes_hitting as bh
from bayes_hitting._inference.density import Density

from ...conftest import NAMES, censor, sample, warnings_allowed
from ...reference import FITS, Z

MEANS = {name: FITS[name]["means"] for name in ("free", "equal", "proportional")}


def assert_means(posterior, expected, names=NAMES):
    for name, mean in zip(names, expected, strict=True):
        draws = posterior.idata.posterior[name].to_numpy()
        assert abs(draws.mean() - mean) < Z * az.mcse(draws, method="mean"), name


def test_pymcs_own_sampler(motoneurone):
    with warnings_allowed():
        runs = [
            sample(motoneurone, nuts_sampler="pymc", chains=2, draws=400, tune=200) for _ in "ab"
        ]
    assert_means(runs[0], MEANS["free"])
    assert runs[0].summary().equals(runs[1].summary())


def test_bad_sampler_settings(pairs):
    model = bh.Model(censor(pairs, 100))
    for bad in ({"draws": 0}, {"chains": 1.5}, {"target_accept": 1}, {"nuts_sampler": "stan"}):
        with pytest.raises(bh.InputError, match=next(iter(bad))):
            model.sample(**bad)
    with pytest.raises(bh.InputError, match="Did you mean 'draws'"):
        model.bayes_factor(draw=10)


@pytest.mark.slow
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

    calls, warped = [], Density.warped

    def pressing(*arguments):
        step = warped(*arguments)

        def counted(point):
            calls.append(point)
            if len(calls) == 200:
                signal.raise_signal(signal.SIGINT)
            return step(point)

        return counted

    # A job in the background starts with the signal ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    monkeypatch.setattr(Density, "warped", pressing)
    with pytest.raises(KeyboardInterrupt):
        sample(motoneurone, nuts_sampler="pymc")
    assert len(calls) < 200 + 2**10  # one more draw at most
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_cores_do_not_change_the_draws(pairs, sampler):
    settings = {"draws": 20, "tune": 20, "chains": 2, "nuts_sampler": sampler}
    with warnings_allowed():
        one, two = (sample(bh.Model(pairs), cores=n, **settings).summary() for n in (1, 2))
    assert one.equals(two)
