"""The evidence by bridge sampling, and Bayes factors made from it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import expit, logsumexp

from .. import _compat
from .._display import Block, Heading, Result, progress
from .._errors import InputError, check_positive, prefixed, says_misfit, shown, without_remarks
from .._inference.draws import Draws, sample_posterior
from .._inference.nuts import Settings
from .._laws.numerics import Array
from .._prediction.residuals import obvious_misfit
from .._specification.nulls import is_testable, restricted
from .._specification.priors import describe, doubts_of_unused_priors
from .._specification.specification import Specification

_GRADES = ((100, "extreme"), (30, "very strong"), (10, "strong"), (3, "moderate"), (1, "weak"))


class Evidence(NamedTuple):
    log: float
    se: float
    doubts: list[str]
    chains_agree: bool
    is_usable: bool  # for a conclusion


def bridge_sampling(draws: Draws, rng: np.random.Generator) -> Evidence:
    """Meng and Wong's optimal bridge to a normal law, with Frühwirth-Schnatter's error."""
    density = draws.density
    y = density.unconstrain(draws.theta)
    chains, length, size = y.shape
    named = density.named  # the groups' coordinates are nearly independent, of these and each other
    if chains * length < (fewest := max(200, 10 * named)):
        raise InputError(f"Bridge sampling needs {fewest} draws or more. Raise draws.")
    # The proposal is fitted to one half and bridged with the other, or the estimate is biased.
    fitting, kept = y[:, : length // 2].reshape(-1, size), y[:, length // 2 :].reshape(-1, size)
    try:
        centre, root = fitting.mean(axis=0), np.linalg.cholesky(np.cov(fitting[:, :named].T))
    except np.linalg.LinAlgError:
        raise InputError(
            "The chains hardly moved, so there is no marginal likelihood. Raise tune."
        ) from None
    spreads, white = fitting[:, named:].std(axis=0), rng.standard_normal((2 * len(kept), size))
    proposed = centre + np.hstack([white[:, :named] @ root.T, white[:, named:] * spreads])
    log_volume = np.log(np.append(np.diag(root), spreads) * np.sqrt(2 * np.pi)).sum()

    def log_ratio(points: Array) -> Array:
        offsets = points - centre
        z = solve_triangular(root, offsets[:, :named].T, lower=True).T
        normal = -0.5 * (np.hstack([z, offsets[:, named:] / spreads]) ** 2).sum(axis=1) - log_volume
        with np.errstate(all="ignore"):
            value = density(points, np.zeros(len(points), dtype=np.int64))[0]
        return np.where(np.isnan(value), -np.inf, value) - normal

    on_kept, on_proposed = log_ratio(kept), log_ratio(proposed)
    odds = np.log(min(_compat.ess(on_kept.reshape(chains, -1), "bulk"), len(kept)) / len(proposed))
    estimate, change = float(np.median(on_kept)), np.inf
    for _ in range(1000):
        above = -np.logaddexp(0, estimate - on_proposed - odds)
        below = -np.logaddexp(0, on_kept + odds - estimate)
        change = logsumexp(above) - logsumexp(below) - np.log(len(above) / len(below)) - odds
        estimate += change
        if abs(change) < 1e-9:
            break

    numerator, denominator = expit(on_proposed + odds - estimate), expit(estimate - on_kept - odds)
    effective = _compat.ess(denominator.reshape(chains, -1), "mean")
    error = np.sqrt(
        numerator.var() / numerator.mean() ** 2 / len(numerator)
        + denominator.var() / denominator.mean() ** 2 / effective
    )
    doubts = draws.sampling_doubts()
    if not (abs(change) < 1e-6 and error < 0.2):
        doubts.append(f"Bridge sampling is imprecise (error {error:.2g} in the log). Raise draws.")
    in_users_unit = float(estimate + density.likelihood.unit_change[0])
    agree = draws.chains_agree() and not draws.missed_modes
    return Evidence(in_users_unit, float(error), doubts, agree, draws.are_usable)


@dataclass(frozen=True, repr=False, eq=False)
class BayesFactor(Result):
    """The result of `Model.bayes_factor`.

    Attributes
    ----------
    log_bf10, se : float
        Natural log of the Bayes factor for the model over the null, and its Monte Carlo error.
    log_evidence, log_evidence_null : float
        Log marginal likelihoods. They depend on the unit of time; their difference does not.
    hypothesis : str
        The null in words.
    priors, priors_null : Series
        The priors of the two models.
    warnings : list of str
        Warnings about this result.
    """

    log_bf10: float
    se: float
    log_evidence: float
    log_evidence_null: float
    hypothesis: str
    priors: pd.Series
    priors_null: pd.Series
    warnings: list[str]
    _chains_agree: bool
    _is_usable: bool

    def _sentence(self, graded: bool = True) -> str:
        if np.isnan(self.log_bf10):
            return "uninformative about the null, because nothing was seen before the intervention"
        size = abs(self.log_bf10)
        graded = graded and self._chains_agree
        grade = next((word for least, word in _GRADES if size >= np.log(least)), "no")
        odds = f"{np.exp(size):.3g}" if size < 700 else "over 1e300"
        side = "against" if self.log_bf10 > 0 else "for"
        return (
            f"{odds} to 1 {side} the null{f', which is {grade} evidence' if graded else ''} "
            f"(log BF10 = {self.log_bf10:.2f}, Monte Carlo error {self.se:.1g})"
        )

    def _body(self) -> list[Block]:
        return [
            Heading("Bayes factor"),
            f"Null hypothesis: {self.hypothesis}.",
            f"The data are {self._sentence(graded=not says_misfit(self.warnings))}.",
            "Priors of the model:",
            self.priors,
            "Priors of the null:",
            self.priors_null,
        ]


def _evidence_of(spec: Specification, settings: Settings) -> Evidence:
    return bridge_sampling(sample_posterior(spec, settings), settings.rng)


def _null_doubts(null: Evidence) -> list[str]:
    """Without the remarks on how to read its parameters, which the user never sees."""
    return prefixed("Under the null", without_remarks(null.doubts))


def bayes_factor(
    draws: Draws, null: Specification, hypothesis: str, settings: Settings
) -> BayesFactor:
    full = bridge_sampling(draws, settings.rng)
    small = _evidence_of(null, settings)
    # A null that only removes a parameter has no use for its prior. This one has another instead.
    if not set(null.layout.names) <= set(draws.spec.layout.names):
        small.doubts.extend(doubts_of_unused_priors(null))
    return BayesFactor(
        log_bf10=full.log - small.log if is_testable(draws.spec, null) else np.nan,
        se=float(np.hypot(full.se, small.se)),
        log_evidence=full.log,
        log_evidence_null=small.log,
        hypothesis=hypothesis,
        priors=describe(draws.spec),
        priors_null=describe(null),
        warnings=full.doubts + _null_doubts(small) + obvious_misfit(draws.spec, draws.centre),
        _chains_agree=full.chains_agree and small.chains_agree,
        _is_usable=full.is_usable and small.is_usable,
    )


def bayes_factor_curve(
    spec: Specification,
    null: str | None,
    term: str | None,
    widths: Sequence[float],
    settings: Settings,
) -> tuple[pd.DataFrame, list[str]]:
    """Refit with the default priors of what the null removes scaled by each width."""
    if np.ndim(widths) != 1 or not len(widths):
        raise InputError(f"widths must be a list of positive numbers, not {shown(widths)}.")
    widths = [check_positive("Each width", width) for width in widths]
    smaller, _ = restricted(spec, null, term)
    if not set(smaller.layout.names) <= set(spec.layout.names):
        raise InputError(f"No single prior measures the departure from null={null!r}.")
    removed = [name for name in spec.layout.names if name not in smaller.layout.names]
    if given := [name for name in removed if name in spec.priors]:
        raise InputError(
            f"The curve scales the default effect priors, but you gave your own for "
            f"{shown(given[0])}. Call bayes_factor() on a model for each prior that you want."
        )
    is_shown, settings = settings.progressbar, replace(settings, progressbar=False)
    small = _evidence_of(smaller, settings)
    if not is_testable(spec, smaller):
        small = small._replace(log=np.nan)
    rows, doubts = [], _null_doubts(small)
    with progress(len(widths), "width", is_shown) as bar:
        for width in widths:
            full = _evidence_of(replace(spec, widths=dict.fromkeys(removed, width)), settings)
            rows.append((full.log - small.log, np.hypot(full.se, small.se)))
            doubts += prefixed(f"At width {width:g}", full.doubts)
            bar.update()
    return pd.DataFrame(rows, pd.Index(widths, name="width"), ["log_bf10", "se"]), doubts
