"""Probability-integral residuals, their distance from uniform, and the quick screen for misfit."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._data.rows import Rows
from .._designs.residuals import Residual
from .._display import number
from .._errors import shown
from .._laws.numerics import Array, thinned
from .._prediction.survival import FittedProbabilities
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord

GRID = np.linspace(0, 1, 101)
_OBVIOUS_DISTANCE = 1.48  # Kolmogorov's 2.5% point for sqrt(n) D, as there are two tests
_OBVIOUS_RANGE = 2.0  # Kuiper's 1% point, which shows a heap of residuals that D may miss
_OBVIOUS_Z = 3.0
_NARROWEST = 1e-7  # a residual's range below this is taken as a point
_TRY_CURVE = "response='curve' if the effect may be delayed or transient"
Residuals = dict[str, Residual]
_MOST_PERIODS = 8
_FEWEST_EXPECTED = 5
_LEVEL = 0.001  # over all the comparisons


def residuals(spec: Specification, theta: Array, rows: Rows) -> Residuals:
    """Return the residuals of a stack of data sets, each under its own theta."""
    return spec.design.residuals.of(rows, FittedProbabilities(spec, theta))


def _departures(value: Array, upper: Array, counts: Array) -> tuple[float, Array]:
    """Return the Kolmogorov-Smirnov distance from uniform, and the residuals' CDF on `GRID`.

    A residual that is known only within bounds has its mass spread evenly between them.
    """
    if not counts.any():
        return 0.0, GRID
    used = counts > 0
    is_point = upper - value < _NARROWEST
    points = used & is_point
    spread = used & ~is_point
    densities = counts[spread] / (upper - value)[spread]
    corners = np.concatenate([value[points], value[spread], upper[spread]])
    order = np.argsort(corners)
    jumps = np.append(counts[points], np.zeros(2 * len(densities)))[order]
    bends = np.concatenate([np.zeros(points.sum()), densities, -densities])[order]
    corners = corners[order]
    rises = np.append(0, np.cumsum(bends)[:-1] * np.diff(corners))
    after = np.cumsum(jumps + rises) / counts.sum()
    both = np.column_stack([after - jumps / counts.sum(), after])
    distance = np.abs(both - corners[:, None]).max()
    return float(distance), np.interp(GRID, np.repeat(corners, 2), both.ravel(), 0, 1)


def summaries(found: Residuals, rows: Rows) -> tuple[Array, Array]:
    """Return the distances, of shape (sets, kinds), and the CDFs, of shape (sets, kinds, grid)."""
    each = [
        [_departures(*one) for one in zip(value, upper, used * rows.counts, strict=True)]
        for _, value, upper, used in found.values()
    ]
    distances = np.array([[one[0] for one in kind] for kind in each])
    return distances.T, np.array([[one[1] for one in kind] for kind in each]).swapaxes(0, 1)


def sizes(found: Residuals, rows: Rows) -> Array:
    """Return how many units have each kind of residual."""
    return np.array([np.sum(residual.used * rows.counts) for residual in found.values()])


def outliers(spec: Specification, found: Residuals) -> str:
    """Name the outliers: rows whose tail probability, times the number of rows, is below 0.001."""
    rows = spec.rows
    tail = np.ones(rows.n)
    for column, (value,), (upper,), (used,) in found.values():
        # A time that was rounded to zero is not early, unless the rounding is allowed for.
        times = rows.s if column == "s" else rows.r
        is_zero = (times == 0) & rows.is_exact
        early = np.where(is_zero, 1, upper)
        tail = np.fmin(tail, np.where(used, np.minimum(early, 1 - value), 1))
    count = int(rows.counts @ (tail < 1e-3 / (2 * len(found) * rows.units)))
    if not count:
        return ""
    worst = spec.design.wording.describe_row(rows, int(tail.argmin()))
    if count == 1:
        which = "One row is an outlier"
    else:
        which = f"{count} rows are outliers"
    return (
        f"{which}, with a tail probability below 0.001 after allowing for the number of rows. The "
        f"most extreme has {worst}. One such row can produce a false effect."
    )


def obvious_misfit(spec: Specification, theta: Array) -> list[WarningRecord]:
    """Screen for misfit without simulation. It is conservative, as it treats theta as known."""
    found = residuals(spec, theta[None], spec.rows[None])
    (distances,), (curves,) = summaries(found, spec.rows)
    roots = np.sqrt(sizes(found, spec.rows))
    findings = [
        f"The residuals of {name} are {distance:.3f} from uniform (Kolmogorov-Smirnov)."
        for name, distance, curve, root in zip(found, distances, curves, roots, strict=True)
        if distance * root > _OBVIOUS_DISTANCE or np.ptp(curve - GRID) * root > _OBVIOUS_RANGE
    ]
    serial = spec.design.residuals.serial_correlation(found, spec.rows)
    if serial and abs(serial[1]) > _OBVIOUS_Z:
        findings.append(spec.design.wording.describe_correlation(serial[0]))
    findings += filter(None, [differing_response(spec, theta[None])])
    if not (text := " ".join(findings) or outliers(spec, found)):
        return []
    return [
        WarningRecord(
            Kind.MISFIT,
            "The model does not fit these data.",
            f"{text} {advice(spec)}",
            is_note=True,
        )
    ]


def advice(spec: Specification) -> str:
    in_words = {
        "background": "background=True",
        "cure": "cure=True if survival levels off",
        "curve": _TRY_CURVE,
    }
    return spec.design.wording.advice_on_misfit([in_words[name] for name in spec.remedies])


def _partitions(spec: Specification) -> dict[str, pd.Categorical]:
    if spec.groups is None:
        found = {}
    else:
        found = {spec.groups.name: spec.groups}
    for covariates in spec.covariates.values():
        found |= dict(covariates.data.items())
    for name, values in found.items():
        if values.dtype.kind == "f":
            found[name] = pd.Series(np.where(values > values.mean(), "high", "low"))
    return {str(name): pd.Categorical(values) for name, values in found.items()}


def differing_response(spec: Specification, theta: Array) -> str:
    """Compare each level's events with its cumulative hazard, in a few periods of time."""
    rows = spec.rows
    windows = spec.family.windows
    if windows is None or rows.is_interval.any() or not (partitions := _partitions(spec)):
        return ""
    bounds = np.append(thinned(windows.starts, _MOST_PERIODS), np.inf)
    fitted = FittedProbabilities(spec, theta)
    times = (np.clip(bound - rows.r_start, 0, rows.r) for bound in bounds)
    survival = np.vstack([fitted.conditional_survival(replace(rows, r=r)) for r in times])
    expected = -np.diff(np.log(np.maximum(survival, 1e-300)), axis=0)
    period = np.searchsorted(rows.precision.latest(bounds[1:]), rows.r_end)
    observed = (period == np.arange(len(expected))[:, None]) & rows.event_observed & rows.treated

    cells = len(expected) * sum(len(levels.categories) for levels in partitions.values())
    worst = -ndtri(_LEVEL / 2 / cells)
    text = ""
    for name, levels in partitions.items():
        n_observed, n_expected = (
            np.array([np.bincount(levels.codes, each * rows.counts) for each in x])
            for x in (observed, expected)
        )
        # Anscombe's transform: the square root of a Poisson count has a standard deviation of 1/2.
        scores = 2 * np.abs(
            np.sqrt(n_observed + 3 / 8) - np.sqrt(np.maximum(n_expected, 0) + 3 / 8)
        )
        scores[np.maximum(n_observed, n_expected) < _FEWEST_EXPECTED] = 0
        if scores.max() > worst:
            worst = scores.max()
            i, level = np.unravel_index(scores.argmax(), scores.shape)
            label = shown(levels.categories[level])
            start, end = map(number, bounds[i : i + 2])
            text = (
                f"The response differs in shape by {shown(name)}: {label} has "
                f"{n_observed[i, level]:.0f} events from {start} to {end}, where the model "
                f"expects {n_expected[i, level]:.0f}. Fit each level on its own."
            )
    return text
