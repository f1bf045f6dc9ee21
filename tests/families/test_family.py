"""A family that is declared here alone gets every method."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._data.rows import Rows
from bayes_hitting._designs.design import design_named
from bayes_hitting._families.family import Family
from bayes_hitting._families.parameters import Normal, Parameter
from bayes_hitting._laws.ops import Formulas, log
from bayes_hitting._specification.specification import Specification

from .. import reference
from ..conftest import sample


def event_after(s, r, rates):
    return log(rates[1]) - rates[0] * s - rates[1] * r, -rates[0] * s, 1 - rates[1] * r


def survival_after(s, r, rates):
    return -rates[0] * s - rates[1] * r, -rates[0] * s, -rates[1] * r


def event_before(s, r, rates):
    return log(rates[0]) - rates[0] * s, 1 - rates[0] * s, 0.0


def survival_before(s, r, rates):
    return -rates[0] * s, -rates[0] * s, 0.0


def mean_lifetime(s, r, rates):
    return -log(rates[0]), -1.0, 0.0


class ExponentialLaw:
    def __init__(self, first, second):
        self.before, self.after = stats.expon(scale=1 / first), stats.expon(scale=1 / second)

    def rvs(self, size, rng):
        return np.stack([self.before.rvs(size, rng), self.after.rvs(size, rng)], axis=-1)

    def rvs_scheduled(self, s, rng):
        life, r = np.moveaxis(self.rvs(s.shape, rng), -1, 0)
        return np.stack([np.minimum(life, s), np.where(life > s, r, np.nan)], axis=-1)


@dataclass(frozen=True, kw_only=True)
class Exponential(Family):
    """A constant hazard, which the intervention changes."""

    parameters = (
        Parameter("rate1", Normal(0, 2), blocks=("drift",)),
        Parameter(
            "rate2", Normal(0, 1, "rate1"), (0, -1), ("drift", "effect"), "rate1", "drift_ratio"
        ),
    )
    formulas = Formulas(event_after, survival_after, event_before, survival_before, mean_lifetime)

    def law(self, logs):
        return ExponentialLaw(*np.moveaxis(np.exp(logs + self.log_units), -1, 0))

    def start(self, rows, at_random_moment, known=None):
        return np.zeros((len(rows.s), 2))


def model_of(rows, design):
    spec = Specification(rows, design_named(design), Exponential(time_scale=3.0))
    return bh.Model._of(spec)


@pytest.mark.parametrize("name", ["stationary", "scheduled"])
@pytest.mark.slow
def test_a_new_family_gets_every_method(name, rng):
    design = design_named(name)
    rows = design.simulator.censored(
        design.simulator.draw(ExponentialLaw(0.2, 0.5), np.full(300, 4.0), rng), 7
    )
    model = model_of(rows, name)
    before = rows.n if design.at_random_moment else np.sum(rows.event_observed & ~rows.treated)
    counts = np.array([before, np.sum(rows.event_observed & rows.treated)])
    exposures = np.array([rows.s.sum(), rows.r.sum()])

    fit, rates = model.mle(), counts / exposures
    np.testing.assert_allclose([fit.params, fit.se], [rates, rates / counts**0.5], rtol=1e-4)
    assert fit.loglik == pytest.approx(counts @ (np.log(rates) - 1))
    gain = counts @ np.log(rates * exposures.sum() / counts.sum())
    assert model.likelihood_ratio_test().statistic == pytest.approx(2 * gain)

    posterior = sample(model)
    summary = posterior.summary()
    assert (np.abs(summary["mean"] - [0.2, 0.5]) < reference.Z * summary["sd"]).all()
    assert posterior.check().table["pvalue"].min() > 1 / 400
    regular = Rows(rows.s, np.where(rows.treated, 2 + rows.r / 10, 0), rows.outcome)
    assert not sample(model_of(regular, name)).check().passed
