"""Does the model fit? Its residuals, against those of data sets simulated from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import kolmogorov, ndtr, ndtri

from .._data.rows import Rows
from .._designs.model_free import LEVEL
from .._display import Block, Heading, Result, number
from .._errors import check_count
from .._inference.density import Density
from .._inference.likelihood import likelihood_of
from .._inference.newton import ascend
from .._laws.numerics import Array
from .._specification.specification import Specification
from .replicates import Replicates, batch_sizes, simulate_like
from .residuals import GRID, advice, correlated, outliers, residuals, sizes, summaries
from .shapes import differing_response

DEFAULT_REPLICATES = 399
_ENOUGH_UNITS, _ENOUGH_EVENTS = 1500, 300
_SERIAL = "successive intervals"
_PASSED = "No sign of misfit: the residuals look like those of data simulated from the model."
_COLUMNS = {"S": "s", "R given S": "r", "the lifetimes": "lifetime"}
_MOST_WEIGHTED_UNITS = 20_000  # beyond that, simulating every unit would undo the weights' gain


@dataclass(frozen=True, repr=False, eq=False)
class Check(Result):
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

    def _body(self) -> list[Block]:
        return [Heading("Does the model fit?"), self.table, self.verdict]


class _Calibration(NamedTuple):
    pvalues: Array
    band: Array  # (2, kinds, grid): where the residuals' CDF lies under the model
    worst_stretch: str = ""  # where the count of events departs most, if it clearly does
    failed: int = 0


def check(fitted: Density, draws: Array | None, sets: Replicates) -> Check:
    """Only groups or a curve need the `draws` of theta; any other model is checked at its mode."""
    sets = sets._replace(wanted=check_count("replicates", sets.wanted, least=39))
    spec, pooled = fitted.spec, draws if fitted.spec.is_bayesian_only else None
    centre = fitted.theta(fitted.mode().point) if pooled is None else pooled.mean(axis=0)[None]
    found = residuals(spec, centre, spec.rows[None])
    (distance,), (curve,) = summaries(found, spec.rows)

    calibration = rough = _as_if_known(distance, sizes(found, spec.rows))
    if spec.rows.weight is not None and spec.rows.units > _MOST_WEIGHTED_UNITS:
        leniency = " With such large counts this check runs no simulation, and may miss a poor fit."
    else:
        calibration = _simulated(fitted, pooled, distance, sets)
        leniency = " With groups or a curve this check may miss a poor fit." * (pooled is not None)
    # For a curve both are cautious, and neither is always the sharper.
    pvalues = np.minimum(calibration.pvalues, rough.pvalues if spec.family.is_curve else 1)
    table = pd.DataFrame({"distance": distance, "pvalue": pvalues}, index=list(found))
    if serial := spec.design.serial_correlation(found):
        table.loc[_SERIAL] = serial[0], 2 * ndtr(-abs(serial[1]))

    failing = table[table["pvalue"] <= LEVEL / len(table)]
    faults = [_not_uniform(failing.drop(_SERIAL, errors="ignore"))]
    if "R given S" in failing.index:
        faults.append(calibration.worst_stretch)
    if serial and _SERIAL in failing.index:
        faults.append(correlated(serial[0]))
    faults += [differing_response(spec, centre), outliers(found, spec.rows)]
    faults = list(filter(None, faults))
    described = " ".join(["The model does not fit.", *faults]) if faults else ""
    verdict = f"{described} {advice(spec)}" if faults else _PASSED + leniency
    failures = f"{calibration.failed} of {sets.wanted} refits did not converge."
    doubts = [f"{failures} They were counted as they stood."] if calibration.failed else []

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
    return _Calibration(kolmogorov(distance * np.sqrt(units)), band)


def _simulated(
    fitted: Density, pooled: Array | None, distance: Array, sets: Replicates
) -> _Calibration:
    whole, mode, rng = fitted.spec.rows, fitted.mode().point, sets.rng
    spec, edges = _enough_units(fitted.spec.unit_by_unit(), rng), _bin_edges(whole.typical)
    # The root of n times a distance has the same law for any large n.
    shrinking = np.sqrt(spec.rows.n / whole.units)
    exceeded, curves, counts, failed = np.zeros(len(distance)), [], [], 0
    for count in batch_sizes(sets.wanted, spec.rows.n, sets.progressbar):
        if pooled is not None:
            # Refitting every group or window would be slow: compare draw by draw instead.
            theta = rng.choice(pooled, count)
            rows = simulate_like(spec, theta, count, rng)
            observed = summaries(residuals(spec, theta, spec.rows.repeated(count)), spec.rows)[0]
        else:
            rows = simulate_like(spec, fitted.theta(mode)[0], count, rng)
            observed, density = distance / shrinking, Density(likelihood_of(spec, rows))
            refit = ascend(density, np.repeat(mode, count, axis=0))
            theta, failed = density.theta(refit.point), failed + int(np.sum(~refit.converged))
        distances, simulated = summaries(residuals(spec, theta, rows), rows)
        exceeded += np.sum(~(distances < observed), axis=0)
        curves.append(simulated)
        counts += [_event_counts(rows[i], edges) for i in range(count)]
    band = np.nanquantile(np.concatenate(curves), [0.025, 0.975], axis=0)
    mean = np.mean(counts, axis=0)
    worst = _worst_stretch(whole, mean / shrinking**2 + (counts - mean) / shrinking, edges)
    pvalues = (1 + exceeded) / (1 + len(counts))
    return _Calibration(pvalues, GRID + (band - GRID) * shrinking, worst, failed)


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


def _worst_stretch(rows: Rows, simulated: Array, edges: Array) -> str:
    observed, expected = _event_counts(rows, edges), simulated.mean(axis=0)
    surprise = np.abs(observed - expected) / np.sqrt(simulated.var(axis=0) + 1)
    worst = int(np.argmax(surprise))
    if surprise[worst] < 3:
        return ""
    return (
        f"The fit is worst for r from {number(edges[worst])} to {number(edges[worst + 1])}, with "
        f"{observed[worst]} events where the model expects {expected[worst]:.0f}."
    )
