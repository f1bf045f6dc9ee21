"""Look for levels whose response differs in shape, where the model allows only a factor."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._display import number
from .._errors import shown
from .._laws.numerics import Array, thinned
from .._prediction.survival import FittedProbabilities
from .._specification.specification import Specification

_MOST_PERIODS = 8
_FEWEST_EXPECTED = 5
_LEVEL = 0.001  # over all the comparisons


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
