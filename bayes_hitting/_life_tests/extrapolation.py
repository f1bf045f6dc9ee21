"""How far a life test's predictions extrapolate: in the stresses, and in the proportion failed."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data import columns
from .._display import listed, number
from .._laws.numerics import Array
from .._prediction.survival import FittedProbabilities
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord
from .specification import segments_of
from .stresses import Schedule, numeric_stresses, tested_stresses

_LEAST_WEAR = 0.25  # the least that counts, as a fraction of the wear at the median failure
_TAIL_PROBABILITY = 0.9  # some unit must survive to this quantile for the data to show the tail


def name_of_quantile(probability: float) -> str:
    if probability == 0.5:
        return "median"
    return f"B{100 * probability:g}"


def _as_percent(probability: float) -> str:
    return f"{number(100 * probability, 2)}%"


def _note(fact: str, advice: str = "") -> WarningRecord:
    return WarningRecord(Kind.EXTRAPOLATION, fact, advice, is_note=True)


def tested_range(spec: Specification, theta: Array, stress: str) -> tuple[float, float]:
    """Return the range over which one stress was tested.

    Values at either end that caused no failure and hardly any wear are left out.
    """
    segments = segments_of(spec)
    values = tested_stresses(spec)[stress].to_numpy()
    windows = pd.DataFrame(
        {
            "history": segments.histories.history,
            "stress": values[segments.segment],
            "wear": _relative_wear(spec, theta),
        }
    )
    tested = list(values[segments.failures_by_segment(spec.rows) > 0])
    for is_rising in (True, False):
        ordered = windows.sort_values("stress", ascending=is_rising)
        is_worn = ordered.groupby("history")["wear"].cumsum() >= _LEAST_WEAR
        tested += ordered["stress"][is_worn].head(1).tolist()
    return min(tested), max(tested)


def _relative_wear(spec: Specification, theta: Array) -> Array:
    """Return the wear in each window, relative to the wear at the median failure.

    Each covariate history is represented by the unit that survived longest on it.
    """
    rows = spec.rows
    histories = segments_of(spec).histories
    speeds = spec.layout.window_speeds(theta)
    ends = np.where(rows.event_observed, rows.bounds[1], rows.r)
    readings = histories.clock(speeds, rows.history).reading(ends)
    typical = np.median(np.repeat(readings[rows.event_observed], rows.counts[rows.event_observed]))

    longest = pd.Series(ends).groupby(rows.history).max().to_numpy()[histories.history]
    is_last = np.diff(histories.history, append=-1) != 0
    stops = np.where(is_last, longest, np.minimum(np.roll(histories.starts, -1), longest))
    return speeds * np.maximum(stops - histories.starts, 0) / typical


def notes_on_stresses(schedule: Schedule, theta: Array) -> list[WarningRecord]:
    spec = schedule.spec
    warnings: list[WarningRecord] = []
    is_tested = np.ones(len(tested_stresses(spec)), dtype=bool)
    ends_in_failure = segments_of(spec).failures_by_segment(spec.rows) > 0
    for name in numeric_stresses(spec):
        applied = tested_stresses(spec)[name]
        failing = applied[ends_in_failure]
        asked = columns.numeric(schedule.stresses[name])
        low, high = tested_range(spec, theta, name)
        is_tested &= applied.between(low, high).to_numpy()
        for value, beyond, side, edge, nearest in (
            (asked.min(), low - asked.min(), "below", low, failing.min()),
            (asked.max(), asked.max() - high, "above", high, failing.max()),
        ):
            if beyond <= 0:
                continue
            text = f"This extrapolates: {name} = {value:g} lies {number(beyond, 3)} {side} the "
            if low < high:
                text += f"tested range, {low:g} to {high:g}"
            else:
                text += f"only value that caused much wear, {low:g}"
            width = _distance_in_formula(spec, name, low, high)
            if width > 0:
                fraction = _distance_in_formula(spec, name, edge, value) / width
                text += f"; in the formula that is {fraction:.0%} of the range's width"
            advice = []
            if applied.min() < edge < applied.max():
                advice.append(f"The time spent {side} that range caused almost no wear.")
            if nearest != edge:
                advice.append(f"No unit failed {side} {nearest:g}.")
            advice.append("The intervals assume that the formula holds there.")
            warnings.append(_note(f"{text}.", " ".join(advice)))
    if not warnings and _is_new_combination(schedule, is_tested):
        return [_note("This extrapolates: each stress was tested, but not in such a combination.")]
    return warnings


def _distance_in_formula(spec: Specification, stress: str, first: float, second: float) -> float:
    """Return the distance between two values of a stress, on the scale of the formula's terms.

    Under a power law, half the lowest voltage is much further off than it looks.
    """
    terms = spec.covariates["drift"].rows_along({}, stress, np.array([first, second]))
    return float(np.linalg.norm(terms[1] - terms[0]))


def _is_new_combination(schedule: Schedule, is_tested: Array) -> bool:
    """Return whether the stresses asked for have a higher leverage than any that were tested."""
    if schedule.terms.shape[1] < 2 or is_tested.sum() < 2:
        return False
    tested = schedule.spec.covariates["drift"].matrix[is_tested]
    centre = tested.mean(axis=0)
    precision = np.linalg.pinv(np.cov(tested.T))
    offsets = schedule.terms - centre, tested - centre
    asked, furthest_tested = (np.sum(x @ precision * x, axis=1).max() for x in offsets)
    return bool(asked > furthest_tested * (1 + 1e-9))


def _failure_probabilities(spec: Specification, theta: Array, times: Array) -> Array:
    """Return each row's probability of failing by its entry of `times`, under its own stresses."""
    rows = replace(spec.rows, r=times, entry_time=None)
    return 1 - FittedProbabilities(spec, theta[None]).conditional_survival(rows)[0]


def notes_on_late_tail(spec: Specification, theta: Array, asked: float) -> list[WarningRecord]:
    """Note it if no unit was seen to survive into the tail, or to the probability `asked` for."""
    rows = spec.rows
    # With few failures the fitted probability can fall below the proportion that really failed.
    failed = rows.events / rows.units
    highest = max(_failure_probabilities(spec, theta, rows.r).max(), failed)
    if highest >= min(asked, _TAIL_PROBABILITY):
        return []
    fact = f"No unit was observed beyond the time by which {_as_percent(highest)} have failed."
    advice = "The mean and the later quantiles extrapolate the shape of the life distribution."
    return [_note(fact, advice)]


def notes_on_early_tail(
    spec: Specification, theta: Array, probabilities: Array
) -> list[WarningRecord]:
    """Note any quantile that lies below the range of the data.

    A fit may put the first failure far out in its tail, but n units say nothing about a
    probability below about 1/n.
    """
    rows = spec.rows
    times = np.where(rows.event_observed, rows.bounds[1], rows.r)
    first = _failure_probabilities(spec, theta, times)[rows.event_observed].min()
    lowest = max(first, 1 / (rows.units + 1))
    names = [name_of_quantile(x) for x in np.unique(probabilities) if x < lowest]
    if not names:
        return []
    fact = (
        f"The data say nothing before the time by which about {_as_percent(lowest)} have failed, "
        f"so the distribution's shape alone sets {listed(names)}."
    )
    return [_note(fact)]
