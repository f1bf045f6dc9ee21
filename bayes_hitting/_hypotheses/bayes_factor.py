"""Bayes factors, and how they depend on the width of the prior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._diagnostics.residuals import obvious_misfit
from .._display import Block, Heading, Result
from .._errors import InputError, check_positive, shown
from .._inference.mcmc.draws import Draws
from .._inference.mcmc.marginal_likelihood import (
    MarginalLikelihood,
    bridge_sampling,
    marginal_likelihood,
)
from .._inference.mcmc.nuts import Settings
from .._progress import progress
from .._specification.priors import describe, warnings_about_unused_priors
from .._specification.specification import Specification
from .._warnings import WarningRecord, prefixed, says_misfit, without_notes

_GRADES = ((100, "extreme"), (30, "very strong"), (10, "strong"), (3, "moderate"), (1, "weak"))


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
    warnings: list[WarningRecord]
    _chains_agree: bool
    _is_usable: bool

    def _body(self) -> list[Block]:
        return [
            Heading("Bayes factor"),
            f"Null hypothesis: {self.hypothesis}.",
            f"The data are {describe_odds(self, graded=not says_misfit(self.warnings))}.",
            "Priors of the model:",
            self.priors,
            "Priors of the null:",
            self.priors_null,
        ]


def describe_odds(factor: BayesFactor, graded: bool = True) -> str:
    """Return the odds as part of a sentence, with Jeffreys's grade if `graded`."""
    if np.isnan(factor.log_bf10):
        return "uninformative about the null, because nothing was observed before the intervention"
    size = abs(factor.log_bf10)
    if size < 700:
        odds = f"{np.exp(size):.3g}"
    else:
        odds = "over 1e300"
    side = "against" if factor.log_bf10 > 0 else "for"
    text = f"{odds} to 1 {side} the null"
    if graded and factor._chains_agree:
        grade = next((word for least, word in _GRADES if size >= np.log(least)), "no")
        text += f", which is {grade} evidence"
    return f"{text} (log BF10 = {factor.log_bf10:.2f}, Monte Carlo error {factor.se:.1g})"


def usable_log_bayes_factor(factor: BayesFactor | None) -> float | None:
    """Return the log Bayes factor, if the sampling was good enough to draw a conclusion."""
    if factor is None or not factor._is_usable:
        return None
    return factor.log_bf10


def _warnings_about_null(null: MarginalLikelihood) -> list[WarningRecord]:
    """Return the null's warnings, less the notes on its parameters, which the user never sees."""
    return prefixed("Under the null", without_notes(null.warnings))


def _is_testable(spec: Specification, null: Specification) -> bool:
    """If nothing was observed before the intervention, only a formula's terms can be tested."""
    return spec.identifies_effect or null.family == spec.family


def bayes_factor(
    draws: Draws, null: Specification, hypothesis: str, settings: Settings
) -> BayesFactor:
    full = bridge_sampling(draws, settings.rng)
    small = marginal_likelihood(null, settings)
    # A null that only removes a parameter has no use for its prior. This null also adds a new one.
    if not set(null.layout.names) <= set(draws.spec.layout.names):
        small.warnings.extend(warnings_about_unused_priors(null))
    return BayesFactor(
        log_bf10=full.log - small.log if _is_testable(draws.spec, null) else np.nan,
        se=float(np.hypot(full.se, small.se)),
        log_evidence=full.log,
        log_evidence_null=small.log,
        hypothesis=hypothesis,
        priors=describe(draws.spec),
        priors_null=describe(null),
        warnings=full.warnings
        + _warnings_about_null(small)
        + obvious_misfit(draws.spec, draws.centre),
        _chains_agree=full.chains_agree and small.chains_agree,
        _is_usable=full.is_usable and small.is_usable,
    )


def bayes_factor_curve(
    spec: Specification,
    null: str | None,
    term: str | None,
    widths: Sequence[float],
    settings: Settings,
) -> tuple[pd.DataFrame, list[WarningRecord]]:
    """Refit with the default priors of what the null removes scaled by each width."""
    if np.ndim(widths) != 1 or not len(widths):
        raise InputError(f"widths= must be a list of positive numbers, not {shown(widths)}.")
    widths = [check_positive("Each width", width) for width in widths]
    smaller, _ = spec.restricted(null, term)
    if not set(smaller.layout.names) <= set(spec.layout.names):
        raise InputError(f"No single prior measures the departure from null={null!r}.")
    removed = [name for name in spec.layout.names if name not in smaller.layout.names]
    if held := list(smaller.family.held):
        raise InputError(
            f"The prior of {held[0]} is uniform, and has no width to scale. Call bayes_factor() on "
            "a model for each prior that you want, such as a pz.Beta."
        )
    if given := [name for name in removed if name in spec.priors]:
        raise InputError(
            f"The curve scales the default effect priors, but you gave your own for "
            f"{shown(given[0])}. Call bayes_factor() on a model for each prior that you want."
        )
    is_shown = settings.progressbar
    settings = replace(settings, progressbar=False)
    small = marginal_likelihood(smaller, settings)
    if not _is_testable(spec, smaller):
        small = small._replace(log=np.nan)
    rows = []
    warnings = _warnings_about_null(small)
    with progress(len(widths), "width", is_shown) as bar:
        for width in widths:
            full = marginal_likelihood(
                replace(spec, widths=dict.fromkeys(removed, width)), settings
            )
            rows.append((full.log - small.log, np.hypot(full.se, small.se)))
            warnings += prefixed(f"At width {width:g}", full.warnings)
            bar.update()
    return pd.DataFrame(rows, pd.Index(widths, name="width"), ["log_bf10", "se"]), warnings
