"""The effect in the user's terms, and predictions for one unit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._data import columns
from .._display import (
    Block,
    Displayed,
    Heading,
    cautions,
    mark_of_misfit,
    number,
    percent,
    probability,
)
from .._errors import InputError, check_positive, check_probability, refuse_units, shown, suggest
from .._inference.draws import Draws
from .._laws.numerics import Array, as_positive
from .._specification.groups import position_of_group
from .._specification.specification import Specification
from .restricted_means import default_horizon, restricted_means
from .survival import survival_curves

BAND = ["median", "lower", "upper"]
_MOST_SOLUTIONS = 500
_MOST_CURVES = 1000
_EXTRAPOLATED_SHARE = 0.1  # of a mean time, beyond the follow-up


def band(values: Array, level: float) -> Array:
    """The median and the central interval over the first axis, on a new last axis."""
    return np.moveaxis(np.quantile(values, [0.5, 0.5 - level / 2, 0.5 + level / 2], axis=0), 0, -1)


@dataclass(frozen=True)
class Unit:
    """Whom an effect or a prediction is for."""

    at: Mapping[str, Any] | None = None
    group: Any = None
    new_group: bool = False

    def logs(self, spec: Specification, theta: Array, rng: np.random.Generator) -> Array:
        """The unit's inner log-parameters under each draw."""
        layout = spec.layout
        weights = np.zeros(layout.size)
        weights[: len(layout.base)] = 1
        at = self._checked_values(spec)
        for covariates in spec.covariates.values():
            weights[[layout.names.index(name) for name in covariates.names]] = covariates.row(at)
        position = self._group_position(spec)
        for block in layout.pooled if position is not None else ():
            weights[layout.group_slice(block).start + position] = 1
        logs = (theta * weights) @ layout.loading
        for block in layout.pooled if self.new_group else ():
            shift = layout.value(f"sd_{block}", theta) * rng.standard_normal(len(theta))
            logs += np.outer(shift, spec.family.block_loading(block))
        return logs

    def describe(self, spec: Specification) -> list[str]:
        parts = []
        if spec.covariates:
            given = [f"{name} = {number(value)}" for name, value in dict(self.at or {}).items()]
            rest = "covariates at their means or first levels"
            parts.append(f"{', '.join(given)}, any other {rest}" if given else rest)
        if spec.groups is not None:
            chosen = "a typical group" if self.group is None else f"group {self.group}"
            parts.append("a new group" if self.new_group else chosen)
        return [f"For {'; '.join(parts)}."] if parts else []

    def _checked_values(self, spec: Specification) -> Mapping[str, Any]:
        at = {} if self.at is None else self.at
        if not isinstance(at, Mapping) or not all(map(pd.api.types.is_scalar, at.values())):
            raise InputError(f"at must be a dict with one value a covariate, not {shown(at)}.")
        known = dict.fromkeys(name for terms in spec.covariates.values() for name in terms.data)
        for name in at:
            if columns.folded(name) not in map(columns.folded, known):
                advice = suggest(name, known) if known else "It has no formula."
                raise InputError(f"The model has no covariate {shown(name)}. {advice}")
        return at

    def _group_position(self, spec: Specification) -> int | None:
        if self.group is None and not self.new_group:
            return None
        if spec.groups is None:
            raise InputError("The model has no groups. Fit it with groups= first.")
        if self.new_group:
            if self.group is not None:
                raise InputError("Give group= or new_group=True, not both.")
            return None
        return position_of_group(spec.groups, self.group)


@dataclass(frozen=True, repr=False, eq=False)
class Effect(Displayed):
    """The result of `Posterior.effect`.

    Attributes
    ----------
    table : DataFrame
        The median, lower and upper limit of `drift_ratio` and `variance_ratio` (after over
        before); `mean_time_with` and `mean_time_without`, from the intervention to the event;
        `time_gained`, their difference, which is negative if the event comes sooner; and
        `restricted_mean_with`, `restricted_mean_without` and `restricted_time_gained`, the same
        with time counted only up to the horizon.
    horizon : float
        That time after the intervention.
    prob_drift_fell : float
        Posterior probability that the drift is lower after the intervention.
    level : float
        Probability of the central intervals.
    warnings : list of str
        Reasons for doubt.
    """

    table: pd.DataFrame
    prob_drift_fell: float
    level: float
    warnings: list[str]
    horizon: float
    _notes: list[str]
    _draws: int
    _extrapolates: bool  # the plain mean times do
    _restricted: bool  # the sentence is about the restricted ones

    def _sentence(self) -> str:
        if np.isnan(self.prob_drift_fell):
            return "The effect cannot be estimated: nothing was seen before the intervention."
        ratio = self.table.loc["drift_ratio"]
        gain = self.table.loc["restricted_time_gained" if self._restricted else "time_gained"]
        middle, low, high = (number(abs(value), 3) for value in gain)
        way = "sooner" if gain["median"] < 0 else "later"
        shift = f"{high} to {low}" if gain["median"] < 0 else f"{low} to {high}"
        if gain["lower"] < 0 < gain["upper"]:
            shift = f"{low} sooner to {high} later"
        fell = probability(self.prob_drift_fell, self._draws)
        within = f"within the first {self.horizon:g} time units " if self._restricted else ""
        caveat = " The unrestricted mean times rest on extrapolation beyond the data."
        return (
            f"The drift is multiplied by {ratio['median']:.3g} ({percent(self.level)} interval "
            f"{ratio['lower']:.3g} to {ratio['upper']:.3g}), and {within}on average the event "
            f"comes {middle} time units {way} ({shift}).{caveat if self._extrapolates else ''} The "
            f"probability that the drift fell is {fell}."
        )

    def _blocks(self) -> list[Block]:
        heading = [Heading("Effect of the intervention"), *mark_of_misfit(self.warnings)]
        return [*heading, *self._notes, self.table, self._sentence(), *cautions(self.warnings)]


def spread_of_ages(spec: Specification, most: int) -> Array:
    """Rows that reached the intervention, thinned evenly along s."""
    reached = np.flatnonzero(spec.rows.reached)
    ordered = reached[np.argsort(spec.rows.s[reached], kind="stable")]
    count = min(most, len(ordered))
    return ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)]


def _affordable(spec: Specification, draws: Array) -> Array:
    return _thinned(draws, _MOST_SOLUTIONS) if spec.family.is_costly else draws


def _mean_given(spec: Specification, logs: Array, ages: Array) -> Array:
    return spec.family.across(logs, lambda law: law.after_given(ages).mean())


def _thinned(draws: Array, most: int) -> Array:
    return draws[:: math.ceil(len(draws) / most)]


def _extrapolates(
    spec: Specification, logs: Array, ages: Array | None, means: Sequence[Array]
) -> bool:
    """Whether much of either arm's mean time comes from later than the data reach."""
    followed = spec.rows.r.max()
    # The time before the intervention also shows what happens without it.
    arms = ((logs, followed), (spec.family.untouched(logs), max(followed, spec.rows.s.max())))
    for (arm, reach), mean in zip(arms, means, strict=True):
        inside = restricted_means(spec, _thinned(arm, 25), ages, reach or spec.rows.s.max())
        if np.median(inside / _thinned(mean, 25)) < 1 - _EXTRAPOLATED_SHARE:
            return True
    return False


def effect(
    draws: Draws,
    unit: Unit,
    horizon: float | None,
    level: float,
    doubts: list[str],
    rng: np.random.Generator,
) -> Effect:
    check_probability("level", level)
    spec = draws.spec
    logs = unit.logs(spec, draws.flat, rng)
    family = spec.family
    ratios = {
        x.ratio: np.exp(logs @ family.quantities[x.ratio]) for x in family.parameters if x.ratio
    }
    within = default_horizon(spec.rows) if horizon is None else check_positive("horizon", horizon)
    ages = None if spec.design.at_random_moment else spec.rows.s[spread_of_ages(spec, 500)]

    def mean_time(logs: Array) -> Array:
        if ages is None:
            return family.across(logs, lambda law: law.after.mean())
        distinct, counts = np.unique(ages, return_counts=True)
        return _mean_given(spec, logs[:, None], distinct) @ counts / counts.sum()

    arms = [(solved := _affordable(spec, logs)), family.untouched(solved)]
    means = [mean_time(arm) for arm in arms]
    areas = [restricted_means(spec, _thinned(arm, _MOST_CURVES), ages, within) for arm in arms]
    times = {
        "mean_time_with": means[0],
        "mean_time_without": means[1],
        "time_gained": means[0] - means[1],
        "restricted_mean_with": areas[0],
        "restricted_mean_without": areas[1],
        "restricted_time_gained": areas[0] - areas[1],
    }
    rows = {name: band(values, level) for name, values in (ratios | times).items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=BAND)
    fell = float(np.mean(ratios["drift_ratio"] < 1))
    if not spec.sees_effect:  # the rest would only repeat the default prior
        table.loc[~table.index.str.endswith("_with")] = fell = np.nan

    notes = unit.describe(spec)
    if ages is not None:
        notes.append("Mean times are over the ages at which units reached the intervention.")
    notes.append(f"Restricted means count the first {within:g} time units after the intervention.")
    if within > (longest := spec.rows.r.max()) and horizon is not None:
        doubts = [
            *doubts,
            f"No unit was followed beyond r = {longest:g}, so this horizon extrapolates.",
        ]
    extrapolates = _extrapolates(spec, solved, ages, means)
    restricted = extrapolates or horizon is not None
    return Effect(table, fell, level, doubts, within, notes, len(logs), extrapolates, restricted)


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Displayed):
    """The result of `Posterior.predict`.

    Each table has the posterior `median`, `lower` and `upper` limit, under the top-level columns
    `with` and `without` the intervention.

    Attributes
    ----------
    survival : DataFrame
        P(R > r) at each time r after the intervention.
    quantiles : DataFrame
        The time by which the event has come with each probability.
    mean : DataFrame
        One row: the mean of R.
    s, level : float
        How long the unit has run, and the probability of the bands.
    warnings : list of str
        Reasons for doubt.
    """

    survival: pd.DataFrame
    quantiles: pd.DataFrame
    mean: pd.DataFrame
    s: float
    level: float
    warnings: list[str]
    _notes: list[str]

    def _blocks(self) -> list[Block]:
        quantiles = self.quantiles.rename(index=lambda share: f"{percent(share)} quantile")
        return [
            Heading(f"Time to the event for a unit that has run for s = {self.s:g}"),
            *mark_of_misfit(self.warnings),
            *self._notes,
            pd.concat([self.mean, quantiles]),
            f"With and without the intervention; posterior medians and {percent(self.level)} "
            "intervals. The curves are in .survival.",
            *cautions(self.warnings),
        ]


def side_by_side(values: Sequence[Array], index: pd.Index, level: float) -> pd.DataFrame:
    """Bands of draws of shape (draws, rows), with and without the intervention."""
    names = pd.MultiIndex.from_product([["with", "without"], BAND])
    return pd.DataFrame(np.hstack([band(value, level) for value in values]), index, names)


def predict(
    draws: Draws,
    unit: Unit,
    s: float,
    times: Any,
    quantiles: Any,
    level: float,
    doubts: list[str],
    rng: np.random.Generator,
) -> Prediction:
    s = check_positive("s", s, or_zero=True)
    check_probability("level", level)
    refuse_units("quantiles", quantiles)
    shares = np.array([check_probability("Each quantile", q) for q in np.ravel(quantiles)])
    if not shares.size or np.abs(shares - 0.5).max() > 0.4999:
        raise InputError("Give one quantile or more, each between 0.0001 and 0.9999.")
    spec, ages = draws.spec, np.array([s])
    logs = unit.logs(spec, _affordable(spec, draws.thinned(_MOST_CURVES)), rng)[:, None]
    arms = [logs, spec.family.untouched(logs)]
    means = [_mean_given(spec, arm, ages) for arm in arms]
    if times is None:
        times = np.linspace(0, 3 * max(np.median(mean) for mean in means), 101)
    times = as_positive("times", times, or_zero=True).ravel()

    if s > (oldest := spec.rows.total.max()):
        doubts = [*doubts, f"No unit in the data ran beyond {oldest:g}, so this extrapolates."]
    elif _extrapolates(spec, logs[:, 0], ages, [mean[:, 0] for mean in means]):
        doubts = [
            *doubts,
            f"No unit was followed beyond r = {spec.rows.r.max():g}, so the mean and the later "
            "quantiles rest on extrapolation. Read the survival curve up to there instead.",
        ]
    curves = [survival_curves(spec, arm, ages, times)[:, 0] for arm in arms]
    limits = [_quantiles(spec, *pair, ages, shares) for pair in zip(arms, means, strict=True)]
    if not spec.sees_effect:
        for _, without in (curves, limits, means):
            without[:] = np.nan
    return Prediction(
        survival=side_by_side(curves, pd.Index(times, name="r"), level),
        quantiles=side_by_side(limits, pd.Index(shares, name="probability"), level),
        mean=side_by_side(means, pd.Index(["mean"]), level),
        s=s,
        level=level,
        warnings=doubts,
        _notes=unit.describe(spec),
    )


def _quantiles(spec: Specification, logs: Array, means: Array, ages: Array, shares: Array) -> Array:
    """Invert each draw's curve on a grid, where its probit is nearly linear in log time."""
    coarse = np.geomspace(1e-8 * means.min(), 2e4 * means.max(), 40)
    ended = 1 - survival_curves(spec, logs, ages, coarse)[:, 0]
    first = max(int(np.argmax(ended.max(axis=0) >= shares.min())) - 1, 0)
    last = np.argmax(ended.min(axis=0) >= shares.max()) or -1
    grid = np.geomspace(coarse[first], coarse[last], 150)
    probits = ndtri(np.clip(1 - survival_curves(spec, logs, ages, grid)[:, 0], 1e-9, 1 - 1e-9))
    return np.exp([np.interp(ndtri(shares), row, np.log(grid)) for row in probits])
