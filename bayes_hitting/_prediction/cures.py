"""The effect of an intervention that may cure: restricted time gained and proportion cured."""

from functools import partial

import numpy as np
import pandas as pd

from .._display import percent
from .._errors import check_probability
from .._inference.mcmc.draws import Draws
from .._laws.numerics import Array
from .._nonparametric.restricted_means import GAIN
from .._specification.layout import Layout
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .._words import listed
from . import effects
from .populations import Population, population, representative_treated
from .target import Target

CURED = ("cured_with", "cured_without")
_INFINITE_TIME = 1e18  # in typical lifetimes; with no drift, 1e-9 of the units survive so long
_LEVELLED_OFF = 0.05  # the most that survival may fall after the follow-up, to count as a plateau


def proportion_cured(units: Population, treated: bool) -> Array:
    return np.round(units.survival(_INFINITE_TIME * units.spec.family.time_scale, treated), 8)


def effect_with_cure(
    draws: Draws, unit: Target, horizon: float | None, level: float
) -> effects.Effect:
    check_probability("level", level)
    spec = draws.spec
    within = effects.horizon_or_default(spec, horizon)
    chosen = draws.by_chain(effects.MOST_CURVES)
    units = population(spec, chosen.theta, draws.centre, unit, within)
    cured = [proportion_cured(units, treated) for treated in (True, False)]
    restricted = effects.restricted_quantities(units, within)
    quantities = {GAIN: restricted[GAIN]} | restricted | dict(zip(CURED, cured, strict=True))
    rows = {name: effects.band(values, level) for name, values in quantities.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=effects.CREDIBLE_COLUMNS)
    all_draws = partial(chosen.labelled, {name: ([], x) for name, x in quantities.items()})
    at_end = _survival_at_end_of_follow_up(units)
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
        *units.notes,
        f"Restricted means count the first {within:g} {spec.time_units} after the intervention.",
    ]
    warnings = effects.warnings_about_horizon(spec, horizon) + unit.warnings(spec)
    if not spec.identifies_effect:  # the rest would only repeat the default prior
        table.loc[~table.index.str.endswith("_with")] = np.nan
        return effects.Effect(
            table, np.nan, level, warnings, within, notes, effects.UNSEEN, all_draws
        )

    of_logs = Layout.of_logs(spec.family)
    fell = float(np.mean(of_logs.value("mu2", units.logs) < of_logs.value("mu1", units.logs)))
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
