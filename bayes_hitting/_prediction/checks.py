"""Does the model fit? Its residuals, against those of data sets simulated from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import kolmogorov, ndtr, ndtri

from .._data.rows import Rows
from .._designs.design import LEVEL
from .._display import Block, Displayed, Heading, cautions, number
from .._errors import check_count
from .._inference.density import Density
from .._inference.likelihood import likelihood_of
from .._inference.newton import ascend
from .._laws.numerics import Array
from .._specification.specification import Specification
from .replicates import batch_sizes, simulate_like
from .residuals import GRID, advice, correlated, outliers, residuals, sizes, summaries
from .shapes import differing_response

DEFAULT_REPLICATES = 399
_ENOUGH_UNITS, _ENOUGH_EVENTS = 1500, 300
_SERIAL = "successive intervals"
_COLUMNS = {"S": "s", "R given S": "r", "the lifetimes": "lifetime"}
_MOST_WEIGHTED_UNITS = 20_000  # beyond that, simulating every unit would undo the weights' gain


@dataclass(frozen=True, repr=False, eq=False)
class Check(Displayed):
    """The result of `Posterior.check`.

    Attributes
    ----------
    passed : bool
        False if the residuals depart from uniform at the 5% level, all tests taken together,
        or if a row is a gross outlier.
    verdict : str
        The conclusion in words.
    table : DataFrame
        The Kolmogorov-Smirnov `distance` and its `pvalue`, for `S` and for `R given S`. For trains
        these are the intervals before and after the onset, and a third row gives the correlation
        of `successive intervals`.
    residuals : DataFrame
        Each row's residuals `s` and `r`, uniform on (0, 1) under the model. Where `s_censored`
        or `r_censored` is true, the value is a lower bound.
    warnings : list of str
        Warnings about this result.
    """

    passed: bool
    verdict: str
    table: pd.DataFrame
    residuals: pd.DataFrame
    warnings: list[str]
    _curves: dict[str, pd.DataFrame]
    _faults: str  # the verdict without its advice

    def _blocks(self) -> list[Block]:
        return [Heading("Does the model fit?"), self.table, self.verdict, *cautions(self.warnings)]


class _Calibration(NamedTuple):
    pvalues: Array
    band: Array  # (2, kinds, grid): where the residuals' CDF lies under the model
    event_counts: Array  # (replicates, bins)
    failed: int

    def for_more_units(self, shrinking: float) -> "_Calibration":
        mean = self.event_counts.mean(axis=0)
        counts = mean / shrinking**2 + (self.event_counts - mean) / shrinking
        return self._replace(band=GRID + (self.band - GRID) * shrinking, event_counts=counts)


def check(
    fitted: Density,
    draws: Array | None,
    replicates: int,
    doubts: list[str],
    rng: np.random.Generator,
    progressbar: bool,
) -> Check:
    """Only groups or a curve need the `draws` of theta; any other model is checked at its mode."""
    replicates = check_count("replicates", replicates, least=39)
    spec, pooled = fitted.spec, draws if fitted.spec.is_bayesian_only else None
    mode = fitted.mode().point
    centre = fitted.theta(mode) if pooled is None else pooled.mean(axis=0, keepdims=True)
    found = residuals(spec, centre, spec.rows[None])
    (distance,), (curve,) = summaries(found, spec.rows)

    edges, leniency = _bin_edges(spec.rows.typical), ""
    calibration = rough = _as_if_known(distance, sizes(found, spec.rows))
    if spec.rows.weight is not None and spec.rows.units > _MOST_WEIGHTED_UNITS:
        leniency = " With such large counts this check runs no simulation, and may miss a poor fit."
    else:
        fewer = _enough_units(spec.unit_by_unit(), rng)
        # The root of n times a distance has the same law for any large n.
        shrinking = np.sqrt(fewer.rows.n / spec.rows.units)
        batches = batch_sizes(replicates, fewer.rows.n, progressbar)
        calibration = _simulated(
            fewer, centre, mode, pooled, distance / shrinking, edges, batches, rng
        )
        calibration = calibration.for_more_units(shrinking)
        leniency = (
            "" if pooled is None else " With groups or a curve this check may miss a poor fit."
        )
    # For a curve both are cautious, and neither is always the sharper.
    pvalues = np.minimum(calibration.pvalues, rough.pvalues if spec.family.is_curve else 1)
    table = pd.DataFrame({"distance": distance, "pvalue": pvalues}, index=list(found))
    if serial := spec.design.serial_correlation(found):
        table.loc[_SERIAL] = serial[0], 2 * ndtr(-abs(serial[1]))

    failing = table[table["pvalue"] <= LEVEL / len(table)]
    faults = [_not_uniform(failing.drop(_SERIAL, errors="ignore"))]
    if "R given S" in failing.index and calibration is not rough:
        faults.append(
            _worst_stretch(_event_counts(spec.rows, edges), calibration.event_counts, edges)
        )
    if serial and _SERIAL in failing.index:
        faults.append(correlated(serial[0]))
    faults = list(
        filter(None, [*faults, differing_response(spec, centre), outliers(found, spec.rows)])
    )
    described = " ".join(["The model does not fit.", *faults]) if faults else ""
    verdict = (
        "No sign of misfit: the residuals look like those of data simulated from the "
        f"model.{leniency}"
    )
    verdict = f"{described} {advice(spec)}" if faults else verdict
    if failed := calibration.failed:
        doubts = [
            *doubts,
            f"{failed} of {replicates} refits did not converge. They were counted as they stood.",
        ]

    columns, bands = {}, {}
    for i, (name, ((value,), (upper,), (used,))) in enumerate(found.items()):
        columns[_COLUMNS[name]] = np.where(used, value, np.nan)
        columns[f"{_COLUMNS[name]}_censored"] = used & (upper > value)
        lower, upper = calibration.band[:, i]
        departures = {"observed": curve[i], "lower": lower, "upper": upper}
        bands[name] = pd.DataFrame(departures, index=GRID).sub(GRID, axis=0)
    return Check(not faults, verdict, table, pd.DataFrame(columns), doubts, bands, described)


def _enough_units(spec: Specification, rng: np.random.Generator) -> Specification:
    """A random part of a large study, with enough events of each kind that it has."""
    rows = spec.rows
    if spec.is_bayesian_only or spec.design.trials is not None:
        return spec
    events = [np.sum(rows.seen & side) for side in (rows.reached, ~rows.reached)]
    share = max(_ENOUGH_UNITS / rows.n, *(_ENOUGH_EVENTS / count for count in events if count))
    return spec if share >= 1 else spec.of_units(rng.permutation(rows.n)[: round(share * rows.n)])


def _as_if_known(distance: Array, units: Array) -> _Calibration:
    """Kolmogorov's law, which ignores that the parameters were fitted."""
    reach = ndtri(0.975) * np.sqrt(GRID * (1 - GRID) / np.maximum(units, 1)[:, None])
    band = np.array([GRID - reach, GRID + reach])
    return _Calibration(kolmogorov(distance * np.sqrt(units)), band, np.empty(0), 0)


def _simulated(
    spec: Specification,
    centre: Array,
    mode: Array,
    pooled: Array | None,
    distance: Array,
    edges: Array,
    batches: Iterable[int],
    rng: np.random.Generator,
) -> _Calibration:
    exceeded, curves, counts, failed = np.zeros(len(distance)), [], [], 0
    for count in batches:
        if pooled is not None:
            # Refitting every group or window would be slow: compare draw by draw instead.
            theta = rng.choice(pooled, count)
            rows = simulate_like(spec, theta, count, rng)
            observed = summaries(residuals(spec, theta, spec.rows.repeated(count)), spec.rows)[0]
        else:
            rows, observed = simulate_like(spec, centre[0], count, rng), distance
            density = Density(likelihood_of(spec, rows))
            refit = ascend(density, np.repeat(mode, count, axis=0))
            theta, failed = density.theta(refit.point), failed + int(np.sum(~refit.converged))
        distances, simulated = summaries(residuals(spec, theta, rows), rows)
        exceeded += np.sum(~(distances < observed), axis=0)
        curves.append(simulated)
        counts += [_event_counts(rows[i], edges) for i in range(count)]
    band = np.nanquantile(np.concatenate(curves), [0.025, 0.975], axis=0)
    return _Calibration((1 + exceeded) / (1 + len(counts)), band, np.array(counts), failed)


def _not_uniform(failing: pd.DataFrame) -> str:
    parts = [
        f"{name} (distance {row['distance']:.3f}, p = {row['pvalue']:.2g})"
        for name, row in failing.iterrows()
    ]
    return f"The residuals are not uniform for {' and '.join(parts)}." if parts else ""


def _bin_edges(rows: Rows) -> Array:
    from matplotlib.ticker import MaxNLocator

    longest = np.quantile(rows.until[rows.reached], 0.95) or 1.0
    bins = int(np.clip(np.sqrt(rows.n), 4, 20))
    return np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(0, longest))


def _event_counts(rows: Rows, edges: Array) -> Array:
    ended = rows.seen & rows.reached
    return np.histogram(rows.until[ended], edges, weights=rows.counts[ended])[0]


def _worst_stretch(observed: Array, simulated: Array, edges: Array) -> str:
    expected = simulated.mean(axis=0)
    surprise = np.abs(observed - expected) / np.sqrt(simulated.var(axis=0) + 1)
    worst = int(np.argmax(surprise))
    if surprise[worst] < 3:
        return ""
    return (
        f"The fit is worst for r from {number(edges[worst])} to {number(edges[worst + 1])}, with "
        f"{observed[worst]} events where the model expects {expected[worst]:.0f}."
    )
