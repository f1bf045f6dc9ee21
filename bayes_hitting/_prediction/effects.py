"""The effect of the intervention: ratios, mean times, and the proportions cured."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from .._display import Block, Heading, Result, format_probability, listed, number, percent
from .._errors import check_positive, check_probability
from .._inference.mcmc.draws import Draws
from .._inference.optimize.point_estimate import PointFit
from .._intervals import wald_intervals
from .._laws.numerics import Array, thinned
from .._nonparametric.arms import GAIN, default_horizon
from .._specification.layout import Layout
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord
from .populations import Population, population, representative_treated
from .target import Target

CREDIBLE_COLUMNS = ["median", "lower", "upper"]
_MOST_SOLUTIONS = 500  # draws, for a family whose equations are solved numerically
MOST_CURVES = 1000
_MOST_EXTRAPOLATED = 0.1  # the fraction of a mean time that may lie beyond the follow-up
UNSEEN = "The effect cannot be estimated: nothing was observed before the intervention."
CURED = ("cured_with", "cured_without")
_INFINITE_TIME = 1e18  # in typical lifetimes; with no drift, 1e-9 of the units survive so long
_LEVELLED_OFF = 0.05  # the most that survival may fall after the follow-up, to count as a plateau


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
        units that never have their event. Over units that differ, a ratio is the geometric mean.
    draws : xarray.Dataset
        The draws that the table summarises: a variable for each row, over `chain` and `draw`. With
        units that differ, a response or a cure there are at most 1,000, and with a leak 500.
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


def most_draws(spec: Specification) -> int:
    """Return for how many draws a mean time can be computed in a few seconds."""
    if spec.family.is_costly:
        return _MOST_SOLUTIONS
    if spec.family.windows is None:
        return sys.maxsize
    return MOST_CURVES


def _extrapolates(units: Population) -> bool:
    """Return whether much of either arm's mean time lies beyond the follow-up."""
    rows = units.spec.rows
    followed = rows.r_end.max() or rows.s.max()
    # The time before the intervention also shows what happens without it.
    for treated, follow_up in ((True, followed), (False, max(followed, rows.s.max()))):
        inside = units.restricted_mean(follow_up, treated) / units.mean_time(treated)
        if np.median(inside) < 1 - _MOST_EXTRAPOLATED:
            return True
    return False


def time_gained(fit: Draws | PointFit, horizon: float, level: float) -> Array:
    """Return the treated units' restricted time gained, with its credible or Wald interval."""
    spec = fit.spec
    if isinstance(fit, Draws):
        theta = fit.thinned(min(MOST_CURVES, most_draws(spec)))
        return band(population(spec, theta, fit.centre, Target(), horizon).gain(horizon), level)
    if not fit.converged:
        return np.full(3, np.nan)

    def gains(theta: Array) -> Array:
        return population(spec, theta, fit.theta, Target(), horizon).gain(horizon)[:, None]

    return wald_intervals(*fit.delta_method(gains, scale=horizon), level)[0]


def mean_drift_ratio(fit: PointFit, level: float) -> Array:
    """Return the geometric mean of the treated units' drift ratios, with its Wald interval."""
    spec = fit.spec
    treated = representative_treated(spec, spec.rows.units)

    def log_ratio(theta: Array) -> Array:
        logs = spec.layout.mean_logs(theta, treated)
        return (logs @ spec.family.quantities["drift_ratio"])[:, None]

    return np.exp(wald_intervals(*fit.delta_method(log_ratio), level)[0])


def _warnings_about_horizon(spec: Specification, horizon: float | None) -> list[WarningRecord]:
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
    can_cure = spec.family.can_cure
    most = most_draws(spec)
    if can_cure or (spec.layout.columns.size and not unit.names_a_kind):  # each draw is costly
        most = min(most, MOST_CURVES)
    chosen = draws.by_chain(most)
    within = default_horizon(spec.rows) if horizon is None else check_positive("horizon", horizon)
    units = population(spec, chosen.theta, draws.centre, unit, within)
    values = _quantities_with_cure(units, within) if can_cure else _quantities(units, within)
    all_draws = partial(chosen.labelled, {name: ([], x) for name, x in values.items()})
    rows = {name: band(x, level) for name, x in values.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=CREDIBLE_COLUMNS)

    warnings = _warnings_about_horizon(spec, horizon) + unit.warnings(spec)
    notes = [
        *units.notes,
        f"Restricted means count the first {within:g} {spec.time_units} after the intervention.",
    ]
    if spec.family.windows is not None:
        notes.append(
            "The drift ratio changes with time; see response(). The one here is the constant ratio "
            "that would give the same mean time to the next event."
        )
    still_falling = _allow_for_follow_up(table, units, values, level) if can_cure else []
    found = Effect(table, np.nan, level, warnings, within, notes, UNSEEN, all_draws)
    if not spec.identifies_effect:  # the rest would only repeat the default prior
        table.loc[~table.index.str.endswith("_with")] = np.nan
        return found
    if can_cure:
        return _described_with_cure(found, units, still_falling)

    fell = float(np.mean(values["drift_ratio"] < 1))
    few = thinned(chosen.theta, 25)
    is_beyond = _extrapolates(population(spec, few, draws.centre, unit, within))
    restricted_to = within if is_beyond or horizon is not None else None
    shift = _shift_in_words(table, level, restricted_to, spec.time_units)
    if is_beyond:
        shift += " The unrestricted mean times rest on extrapolation beyond the data."
    lead = "The"
    claim = "the drift fell"
    if spec.family.windows is not None:  # so that the drift ratio is an average
        lead = "Up to the next event, on average, the"
        claim = "it comes later"
    closing = spec.design.estimators.describe_observed_effect(unit.rows_like(spec))
    if not closing:
        probability = format_probability(fell, len(values["drift_ratio"]))
        closing = f"The probability that {claim} is {probability}."
    return replace(found, prob_drift_fell=fell, _sentence=f"{lead} {shift} {closing}")


def _quantities(units: Population, horizon: float) -> dict[str, Array]:
    """Return draws of each row of the table."""
    family = units.spec.family
    names = [parameter.ratio for parameter in family.steady.parameters if parameter.ratio]
    means = [units.mean_time(treated) for treated in (True, False)]
    if family.windows is None:
        ratios = {name: np.exp(units.logs @ family.quantities[name]) for name in names}
    else:
        ratios = dict.fromkeys(names, means[1] / means[0])
    return ratios | {
        "mean_time_with": means[0],
        "mean_time_without": means[1],
        "time_gained": means[0] - means[1],
        **_restricted_quantities(units, horizon),
    }


def _restricted_quantities(units: Population, horizon: float) -> dict[str, Array]:
    areas = [units.restricted_mean(horizon, treated) for treated in (True, False)]
    return {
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
        f"{ratio['lower']:.3g} to {ratio['upper']:.3g}), and {within}{_gain_in_words(gain, units)}."
    )


def _gain_in_words(gain: pd.Series, units: str) -> str:
    middle, low, high = (number(abs(value), 3) for value in gain)
    way = "later"
    interval = f"{low} to {high}"
    if gain["median"] < 0:
        way = "sooner"
        interval = f"{high} to {low}"
    if gain["lower"] < 0 < gain["upper"]:
        interval = f"{low} sooner to {high} later"
    return f"on average the event comes {middle} {units} {way} ({interval})"


def _quantities_with_cure(units: Population, horizon: float) -> dict[str, Array]:
    never = _INFINITE_TIME * units.spec.family.time_scale
    cured = [np.round(units.survival(never, treated), 8) for treated in (True, False)]
    restricted = _restricted_quantities(units, horizon)
    return {GAIN: restricted[GAIN]} | restricted | dict(zip(CURED, cured, strict=True))


def _allow_for_follow_up(
    table: pd.DataFrame, units: Population, values: dict[str, Array], level: float
) -> list[str]:
    """Correct the table's proportions cured, and return those whose survival has no plateau."""
    at_end = _survival_at_end_of_follow_up(units)
    still_falling = [
        name
        for name, surviving in zip(CURED, at_end, strict=True)
        if np.median(surviving - values[name]) > _LEVELLED_OFF
    ]
    if units.spec.family.arguments.background:
        # A slow background holds a plateau as well as a cure does, and counts as never cured.
        table.loc[list(CURED), "upper"] = [band(x, level)[-1] for x in at_end]
        table.loc[still_falling] = np.nan
    return still_falling


def _described_with_cure(found: Effect, units: Population, still_falling: list[str]) -> Effect:
    spec = units.spec
    table = found.table
    of_logs = Layout.of_logs(spec.family)
    fell = float(np.mean(of_logs.value("mu2", units.logs) < of_logs.value("mu1", units.logs)))
    gain = _gain_in_words(table.loc["restricted_time_gained"], spec.time_units)
    sentences = [
        f"Within the first {found.horizon:g} {spec.time_units} {gain}.",
        *(_proportion_in_words(name, table.loc[name]) for name in CURED),
        f"The intervals are {percent(found.level)} credible intervals.",
        "The proportions cured extrapolate, unless the follow-up shows a plateau.",
    ]
    if still_falling:
        sides = " and ".join(name.removeprefix("cured_") for name in still_falling)
        sentences.append(
            f"Here the fitted survival {sides} the intervention still falls after the follow-up "
            "ends."
        )
    if unknown := [name for name in CURED if np.isnan(table.loc[name, "median"])]:
        found.warnings.append(
            WarningRecord(
                Kind.CURE_NOT_IDENTIFIED,
                f"There is no estimate of {listed(unknown)}: the data cannot tell whether the "
                "units that outlast the follow-up are cured or only slow.",
                "Report the survival at a fixed time, or the restricted means.",
                is_note=True,
            )
        )
    return replace(found, prob_drift_fell=fell, _sentence=" ".join(sentences))


def _proportion_in_words(name: str, proportion: pd.Series) -> str:
    lead = f"The proportion {name.replace('_', ' ')} the intervention"
    if np.isnan(proportion["median"]):
        return f"{lead} cannot be estimated."
    median, lower, upper = proportion[CREDIBLE_COLUMNS]
    return f"{lead} is {median:.0%} ({lower:.0%} to {upper:.0%})."


def _survival_at_end_of_follow_up(units: Population) -> list[Array]:
    """Return each draw's survival at the end of follow-up, with and without the intervention.

    It is an upper bound on the proportion cured.
    """
    spec = units.spec
    s_values = spec.rows.s[representative_treated(spec, spec.rows.units)]
    # The time before the intervention also shows what happens without it.
    untreated_follow_up = max(spec.rows.s.max() - np.median(s_values), 0)
    if not spec.design.includes_untreated:
        untreated_follow_up = 0
    return [units.survival(spec.rows.r_end.max(), True), units.survival(untreated_follow_up, False)]
