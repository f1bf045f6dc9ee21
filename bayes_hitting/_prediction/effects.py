"""The effect of the intervention, as ratios and as mean times."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline

from .._display import Block, Heading, Result, format_probability, number, percent
from .._errors import check_positive, check_probability
from .._inference.mcmc.draws import Draws
from .._laws.numerics import Array, thinned
from .._nonparametric.horizon import default_horizon
from .._specification.specification import Specification
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .restricted_means import restricted_means
from .target import Target

CREDIBLE_COLUMNS = ["median", "lower", "upper"]
_MOST_SOLUTIONS = 500  # draws, for a family whose equations are solved numerically
_MOST_KNOTS = 32  # values of s at which a mean time is computed
MOST_CURVES = 1000
MOST_UNITS_AVERAGED = 500
_MOST_EXTRAPOLATED = 0.1  # the fraction of a mean time that may lie beyond the follow-up
UNSEEN = "The effect cannot be estimated: nothing was observed before the intervention."


def band(
    values: Array, level: float, method: Literal["linear", "inverted_cdf"] = "linear"
) -> Array:
    """Return the median and the central interval over the first axis, on a new last axis."""
    probabilities = [0.5, 0.5 - level / 2, 0.5 + level / 2]
    if np.isinf(values).any():  # there is no interpolating between infinities
        method = "inverted_cdf"
    return np.moveaxis(np.quantile(values, probabilities, axis=0, method=method), 0, -1)


@dataclass(frozen=True, repr=False, eq=False)
class Effect(Result):
    """The result of `Posterior.effect`.

    Attributes
    ----------
    table : DataFrame
        The median, lower and upper limit of `drift_ratio` and `variance_ratio` (after over
        before); `mean_time_with` and `mean_time_without`, from the intervention to the event;
        `time_gained`, their difference, which is negative if the event comes sooner; and
        `restricted_mean_with`, `restricted_mean_without` and `restricted_time_gained`, the same
        with time counted only up to the horizon. With a response, both ratios are
        `mean_time_without` over `mean_time_with`. With `cure=True` it has the restricted means,
        and in place of the others `cured_with` and `cured_without`: the proportion of the treated
        units that never have their event.
    draws : xarray.Dataset
        The draws that the table summarises: a variable for each row, over `chain` and `draw`. With
        a response or a cure there are at most 1,000, and with a leak 500.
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
    warnings: list[WarningRecord]
    horizon: float
    _notes: list[str]
    _sentence: str
    _draws: Callable[[], xr.Dataset]

    @cached_property
    def draws(self) -> xr.Dataset:
        found = self._draws()
        unknown = self.table.index[self.table["median"].isna()]
        return found.assign({name: found[name] * np.nan for name in unknown})

    def _body(self) -> list[Block]:
        return [*self._tables(), self._sentence]

    def _tables(self) -> list[Block]:
        return [Heading("Effect of the intervention"), *self._notes, self.table]


def describe_effect(effect: Effect) -> str:
    return effect._sentence


def representative_treated(spec: Specification, most: int) -> Array:
    """Return the positions of at most `most` treated rows, evenly spaced in the order of s."""
    treated = spec.rows.members[spec.rows.interrupted[spec.rows.members]]
    ordered = treated[np.argsort(spec.rows.s[treated], kind="stable")]
    count = min(most, len(ordered))
    return ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)]


def most_draws(spec: Specification) -> int:
    """Return for how many draws a mean time can be computed in a few seconds."""
    if spec.family.is_costly:
        return _MOST_SOLUTIONS
    if spec.family.windows is None:
        return sys.maxsize
    return MOST_CURVES


def mean_times(spec: Specification, logs: Array, s_values: Array | None) -> Array:
    """Return the mean of R for each draw of `logs`.

    It is averaged over `s_values`, or, if that is None, over the law of S under that draw.
    """
    if spec.family.windows is not None:  # there is no closed form
        return restricted_means(spec, logs, s_values, np.inf)
    if s_values is None:
        return spec.family.across(logs, lambda law: law.after.mean())
    distinct, counts = np.unique(s_values, return_counts=True)
    knots = distinct
    if len(distinct) > _MOST_KNOTS:  # the mean changes smoothly with the square root of s
        roots = np.sqrt(distinct)
        by_rank = np.quantile(roots, np.linspace(0, 1, _MOST_KNOTS))
        knots = ((by_rank + np.linspace(roots[0], roots[-1], _MOST_KNOTS)) / 2) ** 2
    means = spec.family.across(logs[:, None], lambda law: law.after_given(knots).mean())
    weights = counts / counts.sum()
    if len(knots) < len(distinct):
        weights = weights @ CubicSpline(np.sqrt(knots), np.eye(len(knots)))(np.sqrt(distinct))
    return means @ weights


def extrapolates(
    spec: Specification, logs: Array, s_values: Array | None, means: Sequence[Array]
) -> bool:
    """Return whether much of either arm's mean time lies beyond the follow-up."""
    followed = spec.rows.r_end.max()
    # The time before the intervention also shows what happens without it.
    arms = (
        (logs, followed),
        (spec.family.without_intervention(logs), max(followed, spec.rows.s.max())),
    )
    for (arm, follow_up), mean in zip(arms, means, strict=True):
        inside = restricted_means(spec, thinned(arm, 25), s_values, follow_up or spec.rows.s.max())
        if np.median(inside / thinned(mean, 25)) < 1 - _MOST_EXTRAPOLATED:
            return True
    return False


def horizon_or_default(spec: Specification, horizon: float | None) -> float:
    if horizon is None:
        return default_horizon(spec.rows)
    return check_positive("horizon", horizon)


def warnings_about_horizon(spec: Specification, horizon: float | None) -> list[WarningRecord]:
    longest = spec.rows.r_end.max()
    if horizon is None or horizon <= longest:
        return []
    warning = WarningRecord(
        Kind.EXTRAPOLATION,
        f"No unit was followed beyond r = {longest:g}, so this horizon extrapolates.",
    )
    return [warning]


def effect(draws: Draws, unit: Target, horizon: float | None, level: float) -> Effect:
    check_probability("level", level)
    spec = draws.spec
    family = draws.spec.family
    spec.design.restrictions.require("effect()")
    chosen = draws.by_chain(most_draws(spec))
    logs = unit.logs(spec, chosen.theta)
    within = horizon_or_default(spec, horizon)
    s_values = None
    if not spec.design.at_random_moment:
        s_values = spec.rows.s[representative_treated(spec, MOST_UNITS_AVERAGED)]

    values = _quantities(spec, logs, s_values, within)
    all_draws = partial(chosen.labelled, {name: ([], x) for name, x in values.items()})
    rows = {name: band(x, level) for name, x in values.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=CREDIBLE_COLUMNS)
    fell = float(np.mean(values["drift_ratio"] < 1))
    if not spec.identifies_effect:  # the rest would only repeat the default prior
        table.loc[~table.index.str.endswith("_with")] = np.nan
        fell = np.nan

    notes = unit.describe(spec)
    warnings = warnings_about_horizon(spec, horizon)
    if s_values is not None:
        notes.append("Mean times are averaged over the treated units' times of intervention.")
    notes.append(
        f"Restricted means count the first {within:g} {spec.time_units} after the intervention."
    )
    if family.windows is not None:
        notes.append(
            "The drift ratio changes with time; see response(). The one here is the constant ratio "
            "that would give the same mean time to the next event."
        )
    if not spec.identifies_effect:
        return Effect(table, fell, level, warnings, within, notes, UNSEEN, all_draws)

    means = [values["mean_time_with"], values["mean_time_without"]]
    is_beyond = extrapolates(spec, logs, s_values, means)
    restricted_to = within if is_beyond or horizon is not None else None
    shift = _shift_in_words(table, level, restricted_to, spec.time_units)
    if is_beyond:
        shift += " The unrestricted mean times rest on extrapolation beyond the data."
    lead = "The"
    claim = "the drift fell"
    if family.windows is not None:  # so that the drift ratio is an average
        lead = "Up to the next event, on average, the"
        claim = "it comes later"
    closing = ""
    if spec.design.rate_ratios is not None:
        closing = spec.design.rate_ratios.in_words(unit.rows_like(spec))
    if not closing:
        probability = format_probability(fell, len(values["drift_ratio"]))
        closing = f"The probability that {claim} is {probability}."
    return Effect(
        table, fell, level, warnings, within, notes, f"{lead} {shift} {closing}", all_draws
    )


def _quantities(
    spec: Specification, logs: Array, s_values: Array | None, horizon: float
) -> dict[str, Array]:
    """Return draws of each row of the table."""
    family = spec.family
    names = [parameter.ratio for parameter in family.parameters if parameter.ratio]
    ratios = {name: np.exp(logs @ family.quantities[name]) for name in names}
    arms = [logs, family.without_intervention(logs)]
    means = [mean_times(spec, arm, s_values) for arm in arms]
    if family.windows is not None:
        ratios = dict.fromkeys(("drift_ratio", "variance_ratio"), means[1] / means[0])
    areas = [restricted_means(spec, arm, s_values, horizon) for arm in arms]
    return ratios | {
        "mean_time_with": means[0],
        "mean_time_without": means[1],
        "time_gained": means[0] - means[1],
        "restricted_mean_with": areas[0],
        "restricted_mean_without": areas[1],
        "restricted_time_gained": areas[0] - areas[1],
    }


def _shift_in_words(table: pd.DataFrame, level: float, horizon: float | None, units: str) -> str:
    """Describe the drift ratio and the time gained, which is restricted if there is a horizon."""
    ratio = table.loc["drift_ratio"]
    gain = table.loc["restricted_time_gained" if horizon else "time_gained"]
    if horizon:
        within = f"within the first {horizon:g} {units} "
    else:
        within = ""
    return (
        f"drift is multiplied by {ratio['median']:.3g} ({percent(level)} credible interval "
        f"{ratio['lower']:.3g} to {ratio['upper']:.3g}), and {within}{gain_in_words(gain, units)}."
    )


def gain_in_words(gain: pd.Series, units: str) -> str:
    middle, low, high = (number(abs(value), 3) for value in gain)
    way = "later"
    interval = f"{low} to {high}"
    if gain["median"] < 0:
        way = "sooner"
        interval = f"{high} to {low}"
    if gain["lower"] < 0 < gain["upper"]:
        interval = f"{low} sooner to {high} later"
    return f"on average the event comes {middle} {units} {way} ({interval})"
