"""Probabilities under a fit, of survival and of the background, for many thetas at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_expit

from .._data.rows import Outcome, Rows
from .._designs.design import Design
from .._errors import InputError
from .._families.family import Family
from .._laws.numerics import Array
from .._likelihood.likelihood import likelihood_of
from .._specification.specification import Specification

_INSTANT = 1e-12  # in typical lifetimes
_NO_BACKGROUND = -600.0  # as log odds


@dataclass(frozen=True)
class FittedProbabilities:
    """The `Probabilities` at each point, which is a theta or, with `of_logs`, the family's `logs`.

    Most are computed as the likelihood of a row that records exactly that outcome.
    """

    spec: Specification
    points: Array
    of_logs: bool = False

    def cdf_of_s(self, s: Array) -> Array:
        if self.of_logs:
            logs = self.points[:, None]
        else:
            logs = self.spec.layout.row_logs(self.points)
        return self.spec.family.across(logs, lambda law, s: law.before.cdf(s), s)

    def survival(self, s: Array) -> Array:
        return np.exp(self.log_survival(s))

    def log_survival(self, s: Array) -> Array:
        rows = Rows.alike(s, np.zeros_like(s), Outcome.CENSORED_BEFORE)
        return np.minimum(self.logs(self.spec.design.with_s_given(survived_to_s=False), rows), 0)

    def conditional_survival(self, rows: Rows) -> Array:
        censored = np.full_like(rows.outcome, Outcome.CENSORED_AFTER)
        rows = replace(rows, outcome=censored, weight=None, width=None)
        design = self.spec.design
        if not (rows.resolution and design.at_random_moment):
            logs = self.logs(design.with_s_given(survived_to_s=True), replace(rows, resolution=0.0))
            return np.exp(np.minimum(logs, 0))
        # Given only that S rounds to s.
        later, at_all = (
            self.logs(design, replace(rows, r=r)) for r in (rows.r, np.zeros_like(rows.r))
        )
        return np.exp(np.minimum(later - at_all, 0))

    def logs(self, design: Design, rows: Rows) -> Array:
        likelihood = likelihood_of(replace(self.spec, design=design), rows, self.of_logs)
        return likelihood.pointwise(self.points)


def own_survival_curves(spec: Specification, logs: Array, s_values: Array, times: Array) -> Array:
    """Return survival curves of R, of shape (points, times), where each point has its own s."""
    s, r = np.meshgrid(s_values, times, indexing="ij")
    censored = Rows.alike(s, r, Outcome.CENSORED_AFTER)
    return FittedProbabilities(spec, logs, of_logs=True).conditional_survival(censored)


def own_log_hazards(spec: Specification, logs: Array, s_values: Array, times: Array) -> Array:
    """Return the log hazards that go with `own_survival_curves`."""
    just_after = np.maximum(times, _INSTANT * spec.family.time_scale)  # 0 gets the limit
    s, r = np.meshgrid(s_values, just_after, indexing="ij")
    fitted = FittedProbabilities(spec, logs, of_logs=True)
    design = spec.design.with_s_given(survived_to_s=False)
    density, survival = (
        fitted.logs(design, Rows.alike(s, r, outcome))
        for outcome in (Outcome.EVENT_AFTER, Outcome.CENSORED_AFTER)
    )
    with np.errstate(invalid="ignore"):
        return density - survival


def survival_curves(spec: Specification, logs: Array, s_values: Array, times: Array) -> Array:
    """Return survival curves of R, of shape (draws, values of s, times).

    `logs` has one row for each draw, and either one column or one for each value of s.
    """
    if logs.shape[1] > 1:
        each = (
            survival_curves(spec, logs[:, [i]], s_values[[i]], times) for i in range(len(s_values))
        )
        return np.concatenate(list(each), axis=1)
    s, r = (grid.ravel() for grid in np.meshgrid(s_values, times, indexing="ij"))
    fitted = FittedProbabilities(spec, logs[:, 0], of_logs=True)
    if (speeds := _clock_speeds(spec.family, logs[:, 0])) is None:
        curves = fitted.conditional_survival(Rows.alike(s, r, Outcome.CENSORED_AFTER))
    else:  # much faster: untreated survival to the time that the accelerated clock shows
        both = np.hstack([np.tile(s, (len(logs), 1)), s + speeds[:, None] * r])
        at_s, later = np.split(fitted.log_survival(both), 2, axis=1)
        curves = np.exp(np.minimum(later - at_s, 0))
    return np.where(times == 0, 1.0, curves.reshape(len(logs), len(s_values), len(times)))


def _clock_speeds(family: Family, logs: Array) -> Array | None:
    """Return the factors on the speed of time, if that is all that the intervention changes."""
    if family.windows is not None:
        return None
    log_speeds = logs @ family.quantities[family.speed_ratio]
    if family.is_costly:  # a leak has its own time scale, so the only possible factor is 1
        log_speeds = np.zeros_like(log_speeds)
    on_a_clock = family.without_intervention(logs) + log_speeds[..., None] * family.speed_loading
    if not np.allclose(logs, on_a_clock, 0, 1e-12):
        return None
    return np.exp(log_speeds)


def background_probability(spec: Specification, theta: Array) -> Array:
    """Return each row's probability of belonging to the background, averaged over the thetas."""
    if "background_share" not in spec.layout.names:
        raise InputError("The model has no background. Fit it with background=True first.")
    # A design's normaliser divides both parts alike, so leave it out.
    design = spec.design.with_s_given(survived_to_s=False)
    likelihood = likelihood_of(replace(spec, design=design), replace(spec.rows, entry_time=None))
    weight_index = spec.layout.names.index("background_share")
    main = np.zeros(spec.rows.n)
    for point in theta:
        alone = np.where(np.arange(len(point)) == weight_index, _NO_BACKGROUND, point)
        both, main_only = likelihood.pointwise(np.array([point, alone]))
        main += np.exp(log_expit(-point[weight_index]) + main_only - both)
    return np.clip(1 - main / len(theta), 0, 1)
