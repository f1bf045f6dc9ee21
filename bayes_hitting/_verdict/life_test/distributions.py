"""The three distributions of life that segments may have, and what they allow together."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._api.estimate import Estimate
from ..._api.posterior import Posterior
from ..._diagnostics.fit_check import Check, check
from ..._families.choice import with_distribution
from ..._families.lifetime_distributions import IN_WORDS
from ..._inference.density import Density
from ..._inference.mcmc.draws import Draws
from ..._inference.mcmc.settings import Settings
from ..._inference.optimize.point_estimate import PointFit
from ..._inference.optimize.search import maximize
from ..._likelihood.likelihood import likelihood_of
from ..._nonparametric.results import INTERVAL_COLUMNS, normal_critical_value
from ..._prediction import extrapolation
from ..._prediction.life_estimates import RELIABILITY, UseConditions, life_estimates
from ..._prediction.replicates import Replicates
from ..._progress import activity
from ..._specification.priors import warnings_about_unused_priors
from ..._warnings import Misfit, Remark, Results, WarningRecord, bearing_on, prefixed, says_misfit
from ..._words import listed
from ..estimates import Figure, Limits

if TYPE_CHECKING:
    from ..._api.model import Model

# A log-likelihood so far below the best; all three have as many parameters. At 2, B1's lower limit
# is too high in about 6% of small Weibull tests.
RULED_OUT = 3.0
_REPLICATES = 199  # in the best one's fit check
_CLOSE_CALL = (0.0075, 0.06)  # for its smallest p-value
_REPLICATES_IF_CLOSE = 1999
_NOTABLE_FACTOR = 1.5  # between two lives, however uncertain they are
_APART = 2.0  # standard errors of the difference between two distributions' estimates
_LEAST_SHARE = 0.25  # of the vaguer estimate's variance, that the difference is taken to have


@dataclass(frozen=True)
class Candidate:
    """One distribution. If it is ruled out, only the user's own has a fit and figures."""

    model: "Model"
    loglik: float
    is_ruled_out: bool
    is_own: bool
    fit: Posterior | Estimate | None = None
    figures: dict[str, Limits] = field(default_factory=dict)

    @property
    def distribution(self) -> str:
        return self.model._spec.family.arguments.distribution

    @property
    def name(self) -> str:
        return IN_WORDS[self.distribution]

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(list(self.figures.values()), list(self.figures), INTERVAL_COLUMNS)


@dataclass(frozen=True)
class JointFigure(Figure):
    """Its limits cover those of every distribution that is not ruled out."""

    each: dict[str, Limits] = field(default_factory=dict)  # by their names, the best first
    name: str = ""

    @property
    def reported(self) -> Limits:
        estimates, lowers, uppers = np.transpose(list(self.each.values()))
        return Limits(estimates[0], lowers.min(), uppers.max())

    @property
    def source(self) -> str:
        names = ", ".join(self.each)
        if self.model_is_reliable:
            return names
        return f"unreliable: {names}"

    @property
    def is_reliable(self) -> bool:
        return self.model_is_reliable

    @property
    def agree(self) -> bool | None:
        if self.model is None or self.second is None:
            return None
        return self._are_close(self.model, self.second)

    @property
    def depends_on_choice(self) -> bool:
        pairs = list(combinations(self.each.values(), 2))
        if not all(self._are_close(*pair) for pair in pairs):
            return True
        if not _is_life(self.name):
            return False
        estimates = [limits.estimate for limits in self.each.values()]
        return max(estimates) > _NOTABLE_FACTOR * min(estimates)

    def _are_close(self, first: Limits, second: Limits) -> bool:
        """Hausman's comparison, in which the wider interval sets the allowance."""
        estimates, lowers, uppers = np.transpose(
            [_on_even_scale(self.name, limits) for limits in (first, second)]
        )
        if not np.isfinite([lowers, uppers]).all():
            return True  # the limits already allow for anything
        sharper, vaguer = np.sort((uppers - lowers) / (2 * normal_critical_value(self.level))) ** 2
        variance = max(vaguer - sharper, _LEAST_SHARE * vaguer)
        return bool(np.ptp(estimates) <= _APART * np.sqrt(variance))


def _is_life(name: str) -> bool:
    return "[" not in name


def _on_even_scale(name: str, limits: Limits) -> Limits:
    """Where an interval is nearly symmetric."""
    with np.errstate(all="ignore"):
        if name.startswith(RELIABILITY):
            return Limits(*-np.log(-np.log(np.clip(limits, 1e-12, 1 - 1e-12))))
        if _is_life(name):
            return Limits(*np.log(limits))
    return limits


@dataclass(frozen=True)
class Distributions:
    candidates: list[Candidate]  # the best first
    use: UseConditions | None
    check: Check  # of the best
    warnings: list[WarningRecord]  # that bear on the figures
    is_reliable: bool  # the best one fits, and the data bound its coefficients
    level: float

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def own(self) -> Candidate:
        return next(candidate for candidate in self.candidates if candidate.is_own)

    @property
    def plausible(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if not candidate.is_ruled_out]

    @property
    def fit_to_show(self) -> Posterior | Estimate:
        """Where only one can be: the user's own, unless it is ruled out or misfits."""
        own = self.own
        assert own.fit is not None
        assert self.best.fit is not None
        if own.is_ruled_out or says_misfit(own.fit.warnings):
            return self.best.fit
        return own.fit

    def figures(self) -> dict[str, Figure]:
        """`second` is the other distribution that differs most from the user's own."""
        found: dict[str, Figure] = {}
        for name in self.best.figures:
            each = {x.name: x.figures[name] for x in self.plausible if name in x.figures}
            own = self.own.figures.get(name)
            others = [limits for whose, limits in each.items() if whose != self.own.name]
            second = _furthest(name, others, own)
            found[name] = JointFigure(
                own, second, self.level, self.is_reliable, each=each, name=name
            )
        return found

    def ranking(self) -> pd.DataFrame:
        rows = {
            x.distribution: {"loglik": x.loglik, "ruled_out": x.is_ruled_out}
            for x in self.candidates
        }
        return pd.DataFrame.from_dict(rows, "index")


def _furthest(name: str, others: list[Limits], own: Limits | None) -> Limits | None:
    if own is None or not others:
        return next(iter(others), None)
    centre = _on_even_scale(name, own).estimate
    return max(others, key=lambda limits: abs(_on_even_scale(name, limits).estimate - centre))


def weigh_distributions(
    model: "Model",
    own: Posterior | Estimate,
    own_check: Check | None,
    use: UseConditions | None,
    level: float,
    settings: Settings,
) -> Distributions:
    """Those that are not ruled out are sampled if the user's own was, and else profiled."""
    spec = model._spec
    models = {}
    maxima = {}
    for distribution in IN_WORDS:
        models[distribution] = model._with_family(with_distribution(spec.family, distribution))
        likelihood = likelihood_of(models[distribution]._spec)
        maxima[distribution] = PointFit(likelihood, maximize(likelihood)[0])
    logliks = pd.Series({name: fit.loglik for name, fit in maxima.items()}).fillna(-np.inf)

    candidates = []
    for distribution in logliks.sort_values(ascending=False, kind="stable").index:
        candidate = Candidate(
            models[distribution],
            logliks[distribution],
            is_ruled_out=bool(logliks[distribution] < logliks.max() - RULED_OUT),
            is_own=distribution == spec.family.arguments.distribution,
        )
        if candidate.is_own or not candidate.is_ruled_out:
            with activity(f"fitting the {candidate.name} distribution"):
                fit = _fit_like(own, candidate, maxima[distribution], settings)
                candidate = replace(candidate, fit=fit, figures=_figures_of(fit, use, level))
        candidates.append(candidate)

    best = candidates[0]
    with activity("checking the best distribution"):
        checked = _checked(best, own_check, settings)
    of_open_ends = _warnings_about_open_ends(maxima[best.distribution])
    warnings = of_open_ends + _own_warnings(model, candidates, use)
    return Distributions(
        candidates, use, checked, warnings, checked.passed and not of_open_ends, level
    )


def _warnings_about_open_ends(maximum: PointFit) -> list[WarningRecord]:
    names = list(maximum.spec.layout.coefficients)
    if not names or not (unbounded := maximum.at_boundary(names)):
        return []
    text = (
        f"The data bound {listed(unbounded)} on one side at most, as when a level has no event, "
        "so the estimates and the other limits are arbitrary or the prior's. Merge or leave out "
        "that level, or follow the units for longer."
    )
    return [WarningRecord(text, Results.ESTIMATE | Results.POSTERIOR)]


def _fit_like(
    own: Posterior | Estimate,
    candidate: Candidate,
    maximum: PointFit,
    settings: Settings,
) -> Posterior | Estimate:
    if candidate.is_own and own._label != "MAP":
        return own
    if isinstance(own, Posterior):
        return candidate.model._sampled(settings)
    return Estimate(maximum)


def _figures_of(
    fit: Posterior | Estimate, use: UseConditions | None, level: float
) -> dict[str, Limits]:
    table = life_estimates(fit._source, use, level)
    return {str(name): limits for name, row in table.iterrows() if (limits := Limits.of(row))}


def _checked(best: Candidate, own_check: Check | None, settings: Settings) -> Check:
    """A close call is settled with more replicates, and not left to the seed."""
    fit = best.fit
    assert fit is not None
    source = fit._source
    density = source.density or Density(likelihood_of(source.spec))
    checked = own_check
    if checked is None or not best.is_own:
        checked = check(density, None, Replicates(_REPLICATES, settings.rng))
    if _CLOSE_CALL[0] < checked.table["pvalue"].min() < _CLOSE_CALL[1]:
        fit.warnings[:] = [warning for warning in fit.warnings if warning != checked.verdict]
        checked = check(density, None, Replicates(_REPLICATES_IF_CLOSE, settings.rng))
    if not (checked.passed or says_misfit(fit.warnings)):
        fit.warnings.append(Misfit(checked.verdict))
    return checked


def _own_warnings(
    model: "Model", candidates: list[Candidate], use: UseConditions | None
) -> list[WarningRecord]:
    """Of the fits that count, and of how far the lives extrapolate."""
    warnings: list[WarningRecord] = []
    for candidate in candidates:
        if candidate.fit is None or candidate.is_ruled_out:
            continue
        source = candidate.fit._source
        if isinstance(source, Draws):
            of_fit = source.sampling_warnings() + source.prior_warnings()
            of_fit += warnings_about_unused_priors(model._spec.with_family(source.spec.family))
        else:
            of_fit = _warnings_about_profiles(source, candidate.figures)
        of_fit = bearing_on(Results.POSTERIOR | Results.ESTIMATE, of_fit)
        if not candidate.is_own:
            of_fit = prefixed(f"With the {candidate.name} distribution", of_fit)
        warnings += of_fit
    if use is None:
        return warnings

    assert candidates[0].fit is not None
    spec, centre = candidates[0].fit._centre()
    notes = extrapolation.warnings_about_stresses(spec, centre, use.schedule)
    notes += extrapolation.warnings_about_early_tail(spec, centre, use.shares)
    if extrapolation.latest_probability(spec, centre) < use.shares.max():
        notes += extrapolation.warnings_about_late_tail(spec, centre)
    return warnings + [Remark(text, Results.PREDICTION) for text in notes]


def _warnings_about_profiles(fit: PointFit, figures: dict[str, Limits]) -> list[WarningRecord]:
    lacking = [name for name, limits in figures.items() if np.isnan(limits).any()]
    if not fit.converged:
        text = "The search for the maximum did not converge, so do not use these estimates."
    elif lacking:
        text = f"A limit of {', '.join(lacking)} could not be found."
    else:
        return []
    return [
        WarningRecord(
            f"{text} The default method, which samples, needs no maximum.", Results.ESTIMATE
        )
    ]
