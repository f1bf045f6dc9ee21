import numpy as np
import pytest

import bayes_hitting as bh
from bayes_hitting._inference.mcmc import sampling

from ...conftest import of_kind, sample, warnings_allowed
from ...follow_up import RECOMMENDED, follow_up
from ...reference import Z
from ...sequential_monte_carlo import sequential_monte_carlo


@pytest.fixture(scope="module")
def progressions():
    """Their posterior has distant modes."""
    with warnings_allowed():
        return sample(bh.Model(follow_up("mgus2")[:600], **RECOMMENDED, resolution=0))


def test_every_chain_visits_every_mode(progressions):
    table = progressions.summary()
    assert table["r_hat"].max() < 1.01
    assert table[["ess_bulk", "ess_tail"]].min().min() > 400
    by_chain = (progressions.idata.posterior["background_share"] > 0.5).mean("draw")
    assert ((by_chain > 0.1) & (by_chain < 0.4)).all()
    assert of_kind("several_modes", progressions)


@pytest.mark.long
@pytest.mark.slow
def test_each_mode_has_the_share_that_another_sampler_gives(progressions, rng):
    density = progressions._draws.density
    runs = [sequential_monte_carlo(density, 1000, rng)[0] for _ in range(8)]
    shares = [np.mean(theta[:, 3] > 0) for theta in runs]
    ours = np.mean(progressions._draws.flat[:, 3] > 0)
    error = np.sqrt(np.var(shares, ddof=1) / len(runs) + ours * (1 - ours) / 2000)
    assert ours == pytest.approx(np.mean(shares), abs=Z * error)


def test_a_mode_with_no_draws_is_reported(progressions):
    draws = progressions._draws
    main = draws.of_main_mode
    stuck = type(draws)(draws.density, main[: len(main) // 2 * 2].reshape(2, -1, 5), draws.stats)
    assert not stuck.are_usable
    assert "missed_mode" in [warning.kind for warning in stuck.sampling_warnings()]


def test_the_steps_suit_the_posterior_unless_the_user_chose_them(pairs, monkeypatch):
    asked, run = [], sampling.run_nuts

    def noting(density, mixture, settings):
        asked.append((settings.target_accept, len(mixture) > 1))
        return run(density, mixture, settings)

    def runs(model, **settings):
        asked.clear()
        with warnings_allowed():
            sample(model, draws=200, **settings)
        return asked

    monkeypatch.setattr(sampling, "run_nuts", noting)
    curved = bh.Model(follow_up("jasa"), **RECOMMENDED)
    assert runs(bh.Model(pairs)) == [(0.8, False)]
    assert runs(bh.Model(pairs[:12])) == [(0.9, False)]
    assert runs(curved, target_accept=0.7) == [(0.7, True)]
    monkeypatch.setattr(sampling, "_had_trouble", lambda *_: True)
    assert runs(curved) == [(0.9, True), (0.98, True)]
