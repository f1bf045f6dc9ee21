"""The effect of an intervention that may cure: the restricted time gained, and the share cured."""

import numpy as np
import pandas as pd

from .._display import percent
from .._errors import check_probability
from .._inference.mcmc.draws import Draws
from .._laws.numerics import Array, thinned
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
_FOR_EVER = 1e18  # times a typical lifetime; with no drift at all, 1e-9 of the units last so long
_MOST_AGES = 50
_LEVELLED_OFF = 0.05  # the share that may still have its event after the follow-up has ended


def shares_lasting(spec: Specification, logs: Array, ages: Array, time: float) -> Array:
    """For each draw of `logs`: the chance of lasting so long after s, averaged over the ages."""
    distinct, counts = np.unique(ages, return_counts=True)
    curves = survival_curves(spec, logs[:, None], distinct, np.array([time]))
    return curves[..., 0] @ counts / counts.sum()


def proportions_cured(spec: Specification, logs: Array, ages: Array) -> Array:
    shares = shares_lasting(spec, logs, ages, _FOR_EVER * spec.family.time_scale)
    return np.round(shares, 8)


def effect_with_cure(
    draws: Draws, unit: Target, horizon: float | None, level: float
) -> effects.Effect:
    check_probability("level", level)
    spec = draws.spec
    within = effects.horizon_or_default(spec, horizon)
    logs = unit.logs(spec, draws.flat)
    treated = thinned(logs, effects.MOST_CURVES)
    arms = [treated, spec.family.without_intervention(treated)]
    ages = spec.rows.s[effects.representative_treated(spec, effects.MOST_UNITS_AVERAGED)]
    few_ages = spec.rows.s[effects.representative_treated(spec, _MOST_AGES)]
    areas = [restricted_means(spec, arm, ages, within) for arm in arms]
    cured = [proportions_cured(spec, arm, few_ages) for arm in arms]
    figures = {
        "restricted_time_gained": areas[0] - areas[1],
        "restricted_mean_with": areas[0],
        "restricted_mean_without": areas[1],
        **dict(zip(CURED, cured, strict=True)),
    }
    rows = {name: effects.band(values, level) for name, values in figures.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=effects.CREDIBLE_COLUMNS)
    at_end = _shares_lasting_to_the_end(spec, arms, few_ages)
    still_falling = [
        name
        for name, lasting, share in zip(CURED, at_end, cured, strict=True)
        if np.median(lasting - share) > _LEVELLED_OFF
    ]
    if spec.family.arguments.background:
        # A slow background holds a plateau as well as a cure does, and counts as never cured.
        table.loc[list(CURED), "upper"] = [effects.band(x, level)[-1] for x in at_end]
        table.loc[still_falling] = np.nan
    notes = [
        *unit.describe(spec),
        "The figures are over the ages at which units reached the intervention.",
        f"Restricted means count the first {within:g} {spec.time_units} after the intervention.",
    ]
    warnings = effects.warnings_about_horizon(spec, horizon)
    if not spec.sees_effect:  # the rest would only repeat the default prior
        table.loc[~table.index.str.endswith("_with")] = np.nan
        return effects.Effect(table, np.nan, level, warnings, within, notes, effects.UNSEEN)

    of_logs = Layout.of_logs(spec.family)
    fell = float(np.mean(of_logs.value("mu2", logs) < of_logs.value("mu1", logs)))
    gain = effects.gain_in_words(table.loc["restricted_time_gained"], spec.time_units)
    sentences = [
        f"Within the first {within:g} {spec.time_units} {gain}.",
        *(_share_in_words(name, table.loc[name]) for name in CURED),
        f"The limits are {percent(level)} credible intervals.",
        "The shares extrapolate, unless the follow-up shows a plateau.",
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
    return effects.Effect(table, fell, level, warnings, within, notes, " ".join(sentences))


def _share_in_words(name: str, share: pd.Series) -> str:
    lead = f"The share {name.replace('_', ' ')} the intervention"
    if np.isnan(share["median"]):
        return f"{lead} cannot be estimated."
    return f"{lead} is {share['median']:.0%} ({share['lower']:.0%} to {share['upper']:.0%})."


def _shares_lasting_to_the_end(spec: Specification, arms: list[Array], ages: Array) -> list[Array]:
    """In each draw, with and without the intervention. No more than those can be cured."""
    # The time before the intervention also shows what happens without it.
    untreated_reach = max(spec.rows.s.max() - np.median(ages), 0)
    if not spec.design.includes_untreated:
        untreated_reach = 0
    reaches = (spec.rows.r_end.max(), untreated_reach)
    return [
        shares_lasting(spec, arm, ages, reach) for arm, reach in zip(arms, reaches, strict=True)
    ]
