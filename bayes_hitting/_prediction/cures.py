"""The effect of an intervention that may cure: the restricted time gained, and the share cured."""

import numpy as np
import pandas as pd

from .._display import percent
from .._errors import check_probability
from .._inference.draws import Draws
from .._laws.numerics import Array, thinned
from .._specification.layout import Layout
from .._specification.specification import Specification
from . import effects
from .restricted_means import restricted_means
from .survival import survival_curves
from .unit import Unit

CURED = ("cured_with", "cured_without")
_FOR_EVER = 1e18  # times a typical lifetime; with no drift at all, 1e-9 of the units last so long
_MOST_AGES = 50
_LEVELLED_OFF = 0.05  # the share that may still have its event after the follow-up has ended


def shares_lasting(spec: Specification, logs: Array, ages: Array, time: float) -> Array:
    """For each draw of `logs`: the chance of lasting so long after s, averaged over the ages."""
    distinct, counts = np.unique(ages, return_counts=True)
    curves = survival_curves(spec, logs[:, None], distinct, np.array([time]))
    return curves[..., 0] @ counts / counts.sum()


def shares_cured(spec: Specification, logs: Array, ages: Array) -> Array:
    shares = shares_lasting(spec, logs, ages, _FOR_EVER * spec.family.time_scale)
    return np.round(shares, 8)


def effect_with_cure(
    draws: Draws, unit: Unit, horizon: float | None, level: float
) -> effects.Effect:
    check_probability("level", level)
    spec = draws.spec
    within = effects.horizon_or_default(spec, horizon)
    logs = unit.logs(spec, draws.flat)
    treated = thinned(logs, effects.MOST_CURVES)
    arms = [treated, spec.family.untouched(treated)]
    ages = spec.rows.s[effects.spread_of_ages(spec, effects.MOST_AGES_AVERAGED)]
    few_ages = spec.rows.s[effects.spread_of_ages(spec, _MOST_AGES)]
    areas = [restricted_means(spec, arm, ages, within) for arm in arms]
    cured = [shares_cured(spec, arm, few_ages) for arm in arms]
    figures = {
        "restricted_time_gained": areas[0] - areas[1],
        "restricted_mean_with": areas[0],
        "restricted_mean_without": areas[1],
        **dict(zip(CURED, cured, strict=True)),
    }
    rows = {name: effects.band(values, level) for name, values in figures.items()}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=effects.BAND)
    notes = [
        *unit.describe(spec),
        "The figures are over the ages at which units reached the intervention.",
        f"Restricted means count the first {within:g} time units after the intervention.",
    ]
    doubts = effects.doubts_of_horizon(spec, horizon)
    if not spec.sees_effect:  # the rest would only repeat the default prior
        table.loc[~table.index.str.endswith("_with")] = np.nan
        return effects.Effect(table, np.nan, level, doubts, within, notes, effects.UNSEEN)

    of_logs = Layout.of_logs(spec.family)
    fell = float(np.mean(of_logs.value("mu2", logs) < of_logs.value("mu1", logs)))
    gain = effects.gain_in_words(table.loc["restricted_time_gained"])
    sentences = [
        f"Within the first {within:g} time units {gain}.",
        f"The share cured is {_in_words(table.loc['cured_with'])} with the intervention, and "
        f"{_in_words(table.loc['cured_without'])} without it.",
        f"The limits are {percent(level)} credible intervals.",
        "The shares extrapolate, unless the follow-up shows a plateau.",
        *_fall_after_follow_up(spec, arms, cured, few_ages),
    ]
    return effects.Effect(table, fell, level, doubts, within, notes, " ".join(sentences))


def _in_words(share: pd.Series) -> str:
    return f"{share['median']:.0%} ({share['lower']:.0%} to {share['upper']:.0%})"


def _fall_after_follow_up(
    spec: Specification, arms: list[Array], cured: list[Array], ages: Array
) -> list[str]:
    """Where the fitted curves show that there is no plateau yet."""
    # The time before the intervention also shows what happens without it.
    untreated_reach = max(spec.rows.s.max() - np.median(ages), 0)
    if not spec.design.keeps_early_ends:
        untreated_reach = 0
    reaches = (spec.rows.until.max(), untreated_reach)
    falling = []
    for side, arm, share, reach in zip(("with", "without"), arms, cured, reaches, strict=True):
        if np.median(shares_lasting(spec, arm, ages, reach) - share) > _LEVELLED_OFF:
            falling.append(side)
    if not falling:
        return []
    return [
        f"Here the fitted survival {' and '.join(falling)} the intervention still falls after the "
        "follow-up ends."
    ]
