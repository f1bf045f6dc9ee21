"""The effect of an intervention that may cure: restricted time gained and proportion cured."""

from functools import partial

import numpy as np
import pandas as pd

from .._display import percent
from .._errors import check_probability
from .._inference.mcmc.draws import Draws
from .._laws.numerics import Array
from .._specification.layout import Layout
from .._specification.specification import Specification
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .._words import listed
from . import effects
from .restricted_means import restricted_means
from .survival import survival_curves
from .target import Target

CURED = ("cured_with", "cured_without")
_INFINITE_TIME = 1e18  # in typical lifetimes; with no drift, 1e-9 of the units survive so long
_MOST_S_VALUES = 50
_LEVELLED_OFF = 0.05  # the most that survival may fall after the follow-up, to count as a plateau


def _mean_survival(spec: Specification, logs: Array, s_values: Array, time: float) -> Array:
    """Return P(R > time) for each draw of `logs`, averaged over `s_values`."""
    distinct, counts = np.unique(s_values, return_counts=True)
    curves = survival_curves(spec, logs[:, None], distinct, np.array([time]))
    return curves[..., 0] @ counts / counts.sum()


def proportions_cured(spec: Specification, logs: Array, s_values: Array) -> Array:
    proportions = _mean_survival(spec, logs, s_values, _INFINITE_TIME * spec.family.time_scale)
    return np.round(proportions, 8)


def effect_with_cure(
    draws: Draws, unit: Target, horizon: float | None, level: float
) -> effects.Effect:
    check_probability("level", level)
    spec = draws.spec
    within = effects.horizon_or_default(spec, horizon)
    logs = unit.logs(spec, draws.flat)
    chosen = draws.by_chain(effects.MOST_CURVES)
    treated = unit.logs(spec, chosen.theta)
    arms = [treated, spec.family.without_intervention(treated)]
    s_values = spec.rows.s[effects.representative_treated(spec, effects.MOST_UNITS_AVERAGED)]
    few_s_values = spec.rows.s[effects.representative_treated(spec, _MOST_S_VALUES)]
    areas = [restricted_means(spec, arm, s_values, within) for arm in arms]
    cured = [proportions_cured(spec, arm, few_s_values) for arm in arms]
    quantities = {
        "restricted_time_gained": areas[0] - areas[1],
        "restricted_mean_with": areas[0],
        "restricted_mean_without": areas[1],
        **dict(zip(CURED, cured, strict=True)),
    }
    rows = {name: effects.band(values, level) for name, values in quantities.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=effects.CREDIBLE_COLUMNS)
    all_draws = partial(chosen.labelled, {name: ([], x) for name, x in quantities.items()})
    at_end = _survival_at_end_of_follow_up(spec, arms, few_s_values)
    still_falling = [
        name
        for name, surviving, proportion in zip(CURED, at_end, cured, strict=True)
        if np.median(surviving - proportion) > _LEVELLED_OFF
    ]
    if spec.family.arguments.background:
        # A slow background holds a plateau as well as a cure does, and counts as never cured.
        table.loc[list(CURED), "upper"] = [effects.band(x, level)[-1] for x in at_end]
        table.loc[still_falling] = np.nan
    notes = [
        *unit.describe(spec),
        "The estimates are averaged over the treated units' times of intervention.",
        f"Restricted means count the first {within:g} {spec.time_units} after the intervention.",
    ]
    warnings = effects.warnings_about_horizon(spec, horizon)
    if not spec.identifies_effect:  # the rest would only repeat the default prior
        table.loc[~table.index.str.endswith("_with")] = np.nan
        return effects.Effect(
            table, np.nan, level, warnings, within, notes, effects.UNSEEN, all_draws
        )

    of_logs = Layout.of_logs(spec.family)
    fell = float(np.mean(of_logs.value("mu2", logs) < of_logs.value("mu1", logs)))
    gain = effects.gain_in_words(table.loc["restricted_time_gained"], spec.time_units)
    sentences = [
        f"Within the first {within:g} {spec.time_units} {gain}.",
        *(_proportion_in_words(name, table.loc[name]) for name in CURED),
        f"The intervals are {percent(level)} credible intervals.",
        "The proportions cured extrapolate, unless the follow-up shows a plateau.",
    ]
    if still_falling:
        sides = " and ".join(name.removeprefix("cured_") for name in still_falling)
        sentences.append(
            f"Here the fitted survival {sides} the intervention still falls after the follow-up "
            "ends."
        )
    if unknown := [name for name in CURED if np.isnan(table.loc[name, "median"])]:
        warnings.append(
            WarningRecord(
                Kind.CURE_NOT_IDENTIFIED,
                f"There is no estimate of {listed(unknown)}: the data cannot tell whether the "
                "units that outlast the follow-up are cured or only slow.",
                "Report the survival at a fixed time, or the restricted means.",
                is_note=True,
            )
        )
    return effects.Effect(
        table, fell, level, warnings, within, notes, " ".join(sentences), all_draws
    )


def _proportion_in_words(name: str, proportion: pd.Series) -> str:
    lead = f"The proportion {name.replace('_', ' ')} the intervention"
    if np.isnan(proportion["median"]):
        return f"{lead} cannot be estimated."
    median, lower, upper = proportion[effects.CREDIBLE_COLUMNS]
    return f"{lead} is {median:.0%} ({lower:.0%} to {upper:.0%})."


def _survival_at_end_of_follow_up(
    spec: Specification, arms: list[Array], s_values: Array
) -> list[Array]:
    """Return each draw's survival at the end of follow-up, with and without the intervention.

    It is an upper bound on the proportion cured.
    """
    # The time before the intervention also shows what happens without it.
    untreated_follow_up = max(spec.rows.s.max() - np.median(s_values), 0)
    if not spec.design.includes_untreated:
        untreated_follow_up = 0
    follow_ups = (spec.rows.r_end.max(), untreated_follow_up)
    return [
        _mean_survival(spec, arm, s_values, follow_up)
        for arm, follow_up in zip(arms, follow_ups, strict=True)
    ]
