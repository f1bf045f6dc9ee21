"""Does the model fit? Probability-integral residuals, and their distance from uniform."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import kolmogorov, ndtr

from .._data.rows import Rows
from .._designs.design import LEVEL, Residual
from .._display import Block, Displayed, Heading, cautions, number
from .._errors import Misfit, check_count
from .._families.choice import richer_families
from .._inference.density import Density
from .._inference.likelihood import likelihood_of
from .._inference.newton import ascend
from .._laws.numerics import Array
from .._specification.specification import Specification
from .replicates import batch_sizes, simulate_like
from .survival import FittedChances

DEFAULT_REPLICATES = 399
GRID = np.linspace(0, 1, 101)
_SERIAL = "successive intervals"
_OBVIOUS_Z = 3.0
Residuals = dict[str, Residual]


def residuals(spec: Specification, theta: Array, rows: Rows) -> Residuals:
    """For a stack of data sets, each under its own theta."""
    return spec.design.residuals(rows, FittedChances(spec, theta))


def _departures(value: Array, exact: Array, used: Array) -> tuple[float, Array]:
    """The Kolmogorov-Smirnov distance from uniform, and the residuals' CDF on `GRID`.

    A censored residual is only known to exceed its value, so its mass is spread from there to 1.
    """
    if not used.any():
        return 0.0, GRID
    points, bounds = np.sort(value[used & exact]), np.sort(value[used & ~exact])
    bounds = np.minimum(bounds, 1 - 1e-9)
    slopes = np.append(0, np.cumsum(1 / (1 - bounds)))

    def cdf(u: Array, side: str) -> Array:
        begun = np.searchsorted(bounds, u)
        spread = begun - (1 - u) * slopes[begun]
        return (np.searchsorted(points, u, side) + spread) / used.sum()  # type: ignore[call-overload]

    corners = np.concatenate([points, bounds])
    distance = max(np.abs(cdf(corners, side) - corners).max() for side in ("left", "right"))
    return float(distance), cdf(GRID, "right")


def _summaries(found: Residuals) -> tuple[Array, Array]:
    """Distances of shape (sets, kinds), and curves of shape (sets, kinds, grid)."""
    each = [[_departures(*one) for one in zip(*kind, strict=True)] for kind in found.values()]
    distances = np.array([[one[0] for one in kind] for kind in each])
    return distances.T, np.array([[one[1] for one in kind] for kind in each]).swapaxes(0, 1)


def _outliers(found: Residuals, rows: Rows) -> str:
    """Name the outliers: rows whose tail probability, times the number of rows, is below 0.001."""
    tail = np.ones(rows.n)
    for name, ((value,), (exact,), (used,)) in found.items():
        # A time that was rounded to zero is not early, and a censored one can only be late.
        early = np.where(exact & ((rows.s if name == "S" else rows.r) > 0), value, 1)
        tail = np.fmin(tail, np.where(used, np.minimum(early, 1 - value), 1))
    count, worst = int(np.sum(tail < 1e-3 / (2 * len(found) * rows.n))), int(tail.argmin())
    if not count:
        return ""
    after = f"r = {rows.r[worst]:g}" if rows.reached[worst] else "no intervention"
    which = "One row is" if count == 1 else f"There are {count} rows"
    return (
        f"{which} too extreme for the model, {'' if count == 1 else 'above all '}the one with s = "
        f"{rows.s[worst]:g} and {after}; one such row can make a false effect."
    )


def obvious_misfit(spec: Specification, theta: Array) -> list[str]:
    """A screen with no simulation. It ignores that theta was fitted, so it rarely cries wolf."""
    found = residuals(spec, theta[None], spec.rows[None])
    distances = dict(zip(found, _summaries(found)[0][0], strict=True))
    faults = [
        f"The residuals of {name} are {distances[name]:.3f} from uniform (Kolmogorov-Smirnov)."
        for name, (_, _, used) in found.items()
        if distances[name] * np.sqrt(used.sum()) > 1.48  # the 2.5% point, as there are two tests
    ]
    if (serial := spec.design.serial_correlation(found)) and abs(serial[1]) > _OBVIOUS_Z:
        faults.append(_correlated(serial[0]))
    if not (text := " ".join(faults) or _outliers(found, spec.rows)):
        return []
    return [Misfit(f"The model does not fit these data. {text} {_advice(spec)}")]


def _correlated(correlation: float) -> str:
    return f"Successive intervals are correlated ({correlation:.2f}, between their residuals)."


def _advice(spec: Specification) -> str:
    settings, remedies = spec.family.settings, []
    if richer_families(spec.family, spec.rows):
        remedies += [] if settings.get("background") else ["background=True (--background)"]
        if not spec.family.is_curve:
            remedies.append(
                "response='curve' (--response curve) if the effect may come late or pass"
            )
    if spec.design.trials is not None:
        return (
            "The intervals are not independent draws from the fitted law, as in a bursty train or "
            "one whose rate differs between trials. The drift ratio may then understate a change "
            "in rate, and its intervals are too narrow. Rely on the shift test and the observed "
            f"rates{''.join(f', or try {remedy}' for remedy in remedies)}."
        )
    return (
        f"The effect may be spurious. Try {', or '.join(remedies) or 'covariates or groups'}; and "
        "rely on the model-free test where there is one."
    )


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
        Reasons for doubt.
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


def check(
    fitted: Density,
    draws: Array | None,
    replicates: int,
    doubts: list[str],
    rng: np.random.Generator,
) -> Check:
    """Only groups or a curve need the `draws` of theta; any other model is checked at its mode."""
    replicates = check_count("replicates", replicates, least=39)
    spec, mode = fitted.spec, fitted.mode().point
    pooled = draws if spec.is_bayesian_only else None
    centre = fitted.theta(mode) if pooled is None else pooled.mean(axis=0, keepdims=True)
    found = residuals(spec, centre, spec.rows[None])
    (distance,), (curve,) = _summaries(found)

    edges = _bin_edges(spec.rows)
    exceeded, curves, counts, failed = np.zeros(len(found)), [], [], 0
    for count in batch_sizes(replicates, spec.rows.n):
        if pooled is not None:
            # Refitting every group or window would be slow: compare draw by draw instead.
            theta = rng.choice(pooled, count)
            rows = simulate_like(spec, theta, count, rng)
            observed = _summaries(residuals(spec, theta, spec.rows.repeated(count)))[0]
        else:
            rows, observed = simulate_like(spec, centre[0], count, rng), distance
            density = Density(likelihood_of(spec, rows))
            refit = ascend(density, np.repeat(mode, count, axis=0))
            theta, failed = density.theta(refit.point), failed + int(np.sum(~refit.converged))
        distances, simulated = _summaries(residuals(spec, theta, rows))
        exceeded += np.sum(~(distances < observed), axis=0)
        curves.append(simulated)
        counts += [_event_counts(rows[i], edges) for i in range(count)]

    pvalues = (1 + exceeded) / (1 + replicates)
    if spec.family.is_curve:  # both are cautious, and neither is always the sharper
        sizes = np.array([residual.used.sum() for residual in found.values()])
        pvalues = np.minimum(pvalues, kolmogorov(distance * np.sqrt(sizes)))
    table = pd.DataFrame({"distance": distance, "pvalue": pvalues}, index=list(found))
    if serial := spec.design.serial_correlation(found):
        table.loc[_SERIAL] = serial[0], 2 * ndtr(-abs(serial[1]))
    failing = table[table["pvalue"] <= LEVEL / len(table)]
    outliers = _outliers(found, spec.rows)
    passed = failing.empty and not outliers
    if passed:
        verdict = "No sign of misfit: the residuals are as near uniform as the model's own."
        verdict += "" if pooled is None else " With groups or a curve this check is lenient."
        described = ""
    else:
        stretch = _worst_stretch(_event_counts(spec.rows, edges), np.array(counts), edges)
        faults = [
            _not_uniform(failing.drop(_SERIAL, errors="ignore")),
            stretch if "R given S" in failing.index else "",
            _correlated(serial[0]) if serial and _SERIAL in failing.index else "",
            outliers,
        ]
        described = " ".join(["The model does not fit.", *filter(None, faults)])
        verdict = f"{described} {_advice(spec)}"
    if failed:
        doubts = [*doubts, f"{failed} of {replicates} refits did not converge, yet are counted."]

    columns, bands = {}, {}
    lower, upper = np.nanquantile(np.concatenate(curves), [0.025, 0.975], axis=0)
    for i, (name, ((value,), (exact,), (used,))) in enumerate(found.items()):
        columns[name[0].lower()] = np.where(used, value, np.nan)
        columns[f"{name[0].lower()}_censored"] = used & ~exact
        departures = {"observed": curve[i], "lower": lower[i], "upper": upper[i]}
        bands[name] = pd.DataFrame(departures, index=GRID).sub(GRID, axis=0)
    return Check(passed, verdict, table, pd.DataFrame(columns), doubts, bands, described)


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
    return np.histogram(rows.until[rows.seen & rows.reached], edges)[0]


def _worst_stretch(observed: Array, simulated: Array, edges: Array) -> str:
    expected = simulated.mean(axis=0)
    surprise = np.abs(observed - expected) / np.sqrt(simulated.var(axis=0) + 1)
    worst = int(np.argmax(surprise))
    if surprise[worst] < 3:
        return ""
    return (
        f"The worst stretch is r from {number(edges[worst])} to {number(edges[worst + 1])}, with "
        f"{observed[worst]} events where the model expects {expected[worst]:.0f}."
    )
