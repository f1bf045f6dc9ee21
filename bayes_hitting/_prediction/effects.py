"""The effect in the user's terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._designs.trains import in_words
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
from .._errors import check_positive, check_probability
from .._inference.draws import Draws
from .._laws.numerics import Array, thinned
from .._specification.specification import Specification
from .restricted_means import default_horizon, restricted_means
from .unit import Unit

BAND = ["median", "lower", "upper"]
_MOST_SOLUTIONS = 500
MOST_CURVES = 1000
_EXTRAPOLATED_SHARE = 0.1  # of a mean time, beyond the follow-up


def band(values: Array, level: float) -> Array:
    """The median and the central interval over the first axis, on a new last axis."""
    return np.moveaxis(np.quantile(values, [0.5, 0.5 - level / 2, 0.5 + level / 2], axis=0), 0, -1)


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
        with time counted only up to the horizon. With a response, both ratios are
        `mean_time_without` over `mean_time_with`.
    horizon : float
        The time after the intervention up to which the restricted means count.
    prob_drift_fell : float
        Posterior probability that the drift is lower after the intervention.
    level : float
        Probability of the credible intervals, which are equal-tailed.
    warnings : list of str
        Warnings about this result.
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
    _varies: bool  # with time, so that the drift ratio is an average
    _rate_ratio: float | None  # observed in trains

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
        lead = "Up to the next event, on average, the" if self._varies else "The"
        if self._rate_ratio is not None and not np.isnan(self._rate_ratio):
            closing = f"Over the whole window the observed rate is {in_words(self._rate_ratio)}."
        elif self._varies:
            closing = f"The probability that it comes later is {fell}."
        else:
            closing = f"The probability that the drift fell is {fell}."
        return (
            f"{lead} drift is multiplied by {ratio['median']:.3g} ({percent(self.level)} credible "
            f"interval {ratio['lower']:.3g} to {ratio['upper']:.3g}), and {within}on average the "
            f"event comes {middle} time units {way} "
            f"({shift}).{caveat if self._extrapolates else ''} " + closing
        )

    def _blocks(self) -> list[Block]:
        heading = [Heading("Effect of the intervention"), *mark_of_misfit(self.warnings)]
        return [*heading, *self._notes, self.table, self._sentence(), *cautions(self.warnings)]


def spread_of_ages(spec: Specification, most: int) -> Array:
    """Rows that reached the intervention, thinned evenly along s."""
    reached = spec.rows.members[spec.rows.interrupted[spec.rows.members]]
    ordered = reached[np.argsort(spec.rows.s[reached], kind="stable")]
    count = min(most, len(ordered))
    return ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)]


def affordable(spec: Specification, draws: Array) -> Array:
    if spec.family.is_costly:
        return thinned(draws, _MOST_SOLUTIONS)
    return draws if spec.family.windows is None else thinned(draws, MOST_CURVES)


def mean_times(spec: Specification, logs: Array, ages: Array | None) -> Array:
    """For each draw of `logs`: averaged over `ages`, or else over the law of S under that draw."""
    if spec.family.windows is not None:  # there is no closed form
        return restricted_means(spec, logs, ages, np.inf)
    if ages is None:
        return spec.family.across(logs, lambda law: law.after.mean())
    distinct, counts = np.unique(ages, return_counts=True)
    means = spec.family.across(logs[:, None], lambda law: law.after_given(distinct).mean())
    return means @ counts / counts.sum()


def extrapolates(
    spec: Specification, logs: Array, ages: Array | None, means: Sequence[Array]
) -> bool:
    """Whether much of either arm's mean time comes from later than the data reach."""
    followed = spec.rows.until.max()
    # The time before the intervention also shows what happens without it.
    arms = ((logs, followed), (spec.family.untouched(logs), max(followed, spec.rows.s.max())))
    for (arm, reach), mean in zip(arms, means, strict=True):
        inside = restricted_means(spec, thinned(arm, 25), ages, reach or spec.rows.s.max())
        if np.median(inside / thinned(mean, 25)) < 1 - _EXTRAPOLATED_SHARE:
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
    spec.refuse_life_test("effect()", "life(at=...), which gives the acceleration factors")
    logs = unit.logs(spec, draws.flat, rng)
    family = spec.family
    ratios = {
        x.ratio: np.exp(logs @ family.quantities[x.ratio]) for x in family.parameters if x.ratio
    }
    within = default_horizon(spec.rows) if horizon is None else check_positive("horizon", horizon)
    ages = None if spec.design.at_random_moment else spec.rows.s[spread_of_ages(spec, 500)]

    arms = [(solved := affordable(spec, logs)), family.untouched(solved)]
    means = [mean_times(spec, arm, ages) for arm in arms]
    if family.windows is not None:
        ratios = dict.fromkeys(("drift_ratio", "variance_ratio"), means[1] / means[0])
    areas = [restricted_means(spec, thinned(arm, MOST_CURVES), ages, within) for arm in arms]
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
    if within > (longest := spec.rows.until.max()) and horizon is not None:
        doubts = [
            *doubts,
            f"No unit was followed beyond r = {longest:g}, so this horizon extrapolates.",
        ]
    if family.windows is not None:
        notes.append(
            "The drift ratio changes with time; see response(). The one here is the constant ratio "
            "that would give the same mean time to the next event."
        )
    observed = None if (x := unit.trials(spec)) is None else float(x.rate_ratio(0.0, np.inf))
    is_beyond = extrapolates(spec, solved, ages, means)
    restricted = is_beyond or horizon is not None
    return Effect(
        table,
        fell,
        level,
        doubts,
        within,
        notes,
        len(ratios["drift_ratio"]),
        is_beyond,
        restricted,
        family.windows is not None,
        observed,
    )
