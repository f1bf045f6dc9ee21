"""A maximum-likelihood or MAP estimate."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._diagnostics.fit_check import Check, check
from .._diagnostics.residuals import obvious_misfit
from .._display import Block, Heading, cautions, note_on_unit
from .._errors import InputError, check_choice, check_probability
from .._inference.density import Density
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.profile import profile_intervals
from .._intervals import DEFAULT_LEVEL, normal_critical_value
from .._laws.law import Law
from .._laws.numerics import Array
from .._likelihood.likelihood import likelihood_of
from .._prediction.predictions import Prediction
from .._prediction.replicates import Replicates
from .._prediction.response import Response, response_table, windows_of
from .._prediction.survival import background_probability
from .._prediction.target import Target
from .._specification.priors import describe
from .._warnings import Kind, WarningRecord, issue_warnings, warn
from .fit import Fit

if TYPE_CHECKING:
    from .model import Model

# With more rows than this, profiling is slow and adds little to the Wald interval.
_PROFILE_UP_TO = 20_000
_LIMITS_NOT_FOUND = "Some profile limits could not be found, and are NaN."


class BaseEstimate(Fit):
    """What the result of `Model.mle` or `Model.map` has for every kind of study.

    Attributes
    ----------
    params, se : Series
        Estimates and standard errors of mu1, var1, mu2, var2, and of k and any coefficients. The
        errors come from the curvature at the maximum, and are NaN for a parameter on a boundary.
    loglik : float
        The log-likelihood at `params`, with no prior.
    log_evidence : float
        For the MAP, Laplace's approximation to the log marginal likelihood; else NaN.
    at_boundary : list of str
        Parameters whose maximum is at or toward zero or infinity, or is not unique. Their value
        in `params` is only where the search stopped.
    converged : bool
        Whether a maximum was found. If not, every figure is NaN.
    model : Model
        What was fitted.
    warnings : list of str
        Warnings about this result.
    """

    def __init__(self, model: "Model", fit: PointFit, s_only: bool) -> None:
        self._fit = fit
        self.model = model
        self._s_only = s_only
        layout = fit.spec.layout
        after = [x.name for x in layout.family.parameters if x.replaces and s_only]
        self._names = names = [name for name in layout.parameters if name not in after]
        derived = layout.family.derived
        rows = [*derived, *names]
        self.params = pd.Series({name: float(layout.value(name, fit.theta)) for name in rows})
        derivatives = [
            layout.derivative(name, fit.theta @ layout.direction(name)) for name in names
        ]
        errors = [
            *(_error_of_derived(fit, name) for name in derived),
            *fit.inner_errors(names) * derivatives,
        ]
        self.se = pd.Series(errors, index=rows)
        self.loglik = fit.loglik
        if not fit.converged:
            self.params[:] = self.se[:] = self.loglik = np.nan
        self.log_evidence = fit.log_evidence
        self.at_boundary = list(fit.at_boundary(names))
        self.converged = fit.converged
        self._own_warnings = fit.warnings(names)
        self._profiles: dict[float, Array] = {}  # by level, since profiling is slow

    @property
    def aic(self) -> float:
        """Akaike's criterion. Like `bic`, it is from the maximum likelihood, even for the MAP."""
        return 2 * (self._fit.spec.layout.size - self._fit.highest_loglik)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of units as the sample size."""
        spec = self._fit.spec
        return float(spec.layout.size * np.log(spec.rows.units) - 2 * self._fit.highest_loglik)

    @cached_property
    def warnings(self) -> list[WarningRecord]:
        """Warnings about this result. The test for lack of fit runs when they are first read."""
        fit = self._fit
        screened = fit.converged and not self._s_only
        if screened:
            misfit = obvious_misfit(fit.spec, fit.theta)
        else:
            misfit = []
        return fit.spec.warnings() + self._own_warnings + misfit

    def confint(self, method: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """Return confidence intervals, by default those of `summary`.

        Parameters
        ----------
        method : {"profile", "wald"}, optional
            "profile" covers well in small samples, stays valid where a variance sits at zero, and
            has a row for `drift_ratio`, mu2 / mu1. It needs the maximum-likelihood fit. With
            `cure=True` there is no such row, and mu1 and mu2 keep their Wald intervals.
            "wald" is the paper's estimate ± z standard errors, which covers too seldom in small
            samples and can leave a parameter's range. For the MAP it is Laplace's approximation
            to the credible interval, on the log scale (the logit for a proportion).
        level : float, default 0.95
            Nominal coverage.

        Returns
        -------
        DataFrame
            Columns `lower` and `upper`. A profile limit is 0 or inf where the data set no bound.
        """
        if method is None:
            return self.summary(level)[["lower", "upper"]]
        check_choice("method", method, ("wald", "profile"))
        level = check_probability("level", level)
        if method == "profile":
            return self._with_warning_of_gaps(self._profile_intervals(level))
        if self._fit.density is not None:
            return self._intervals_in_range(self._names, level)
        return self._wald_intervals(level)

    def _with_warning_of_gaps(self, profiled: pd.DataFrame) -> pd.DataFrame:
        if self._has_missing_limits(profiled):
            warn(
                WarningRecord(Kind.INTERVAL_NOT_FOUND, _LIMITS_NOT_FOUND, "Use sample() for them.")
            )
        return profiled

    def _has_missing_limits(self, table: pd.DataFrame) -> bool:
        return self.converged and bool(table[["lower", "upper"]].isna().any(axis=None))

    def _wald_intervals(self, level: float) -> pd.DataFrame:
        margin = normal_critical_value(level) * self.se
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def _intervals_in_range(self, names: list[str], level: float) -> pd.DataFrame:
        return self._with_derived(names, self._fit.intervals_in_range(names, level), level)

    def _profile_intervals(self, level: float) -> pd.DataFrame:
        names = self._profiled_names()
        if level not in self._profiles:
            self._profiles[level] = profile_intervals(self._fit, names, level)
        pairs = zip(names, self._profiles[level], strict=True)
        limits = np.array([self._fit.spec.layout.to_user(*pair) for pair in pairs])
        return self._with_derived(names, limits, level)

    def _with_derived(self, names: list[str], limits: Array, level: float) -> pd.DataFrame:
        """Return the intervals after those of any derived drifts, which may have either sign."""
        table = pd.DataFrame(limits, index=names, columns=["lower", "upper"])
        if derived := list(self._fit.spec.family.derived):
            return pd.concat([self._wald_intervals(level).loc[derived], table])
        return table

    def _best_intervals(self, level: float) -> pd.DataFrame:
        if self._is_profiled:
            return self._profile_intervals(level)
        return self._intervals_in_range(self._names_with_ratios, level)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return each `estimate` with its `se`, `lower` and `upper` limit.

        The intervals come from the profile likelihood for a maximum-likelihood fit of up to 20,000
        rows. Otherwise they are normal on the log scale, and so stay in range.
        """
        intervals = self._best_intervals(check_probability("level", level))
        if self._is_profiled:
            self._with_warning_of_gaps(intervals)
        return self._with_estimates(intervals)

    def _with_estimates(self, intervals: pd.DataFrame) -> pd.DataFrame:
        table = pd.DataFrame({"estimate": self.params, "se": self.se}).reindex(intervals.index)
        if "drift_ratio" in table.index and self.converged:
            ratio = self._fit.spec.layout.value("drift_ratio", self._fit.theta)
            error = ratio * self._fit.inner_errors(["drift_ratio"])[0]
            table.loc["drift_ratio", ["estimate", "se"]] = np.array([ratio, error])
        return table.join(intervals)

    def background_probability(self) -> Array:
        """Return each row's probability of belonging to the background, in the data's order."""
        self._require_maximum()
        return background_probability(self._spec, self._theta[None])

    @property
    def _source(self) -> PointFit:
        return self._fit

    def _require_maximum(self) -> None:
        self._require_whole_fit()
        if not self.converged:
            raise InputError(
                "The search for the maximum did not converge, so there is no fitted distribution. "
                "Use sample(), or a simpler model."
            )

    def _require_whole_fit(self) -> None:
        if self._s_only:
            raise InputError(
                "A fit from S alone says nothing of R. Call mle() without s_only=True."
            )

    @property
    def _theta(self) -> Array:
        self._require_whole_fit()
        return self._fit.theta

    def _checked(self, replicates: Replicates) -> Check:
        return check(Density(likelihood_of(self._spec)), None, replicates)

    def _profiled_names(self) -> list[str]:
        if self._fit.density is not None:
            raise InputError("Profile intervals need the likelihood alone. Use mle(), not map().")
        return self._names_with_ratios

    @property
    def _names_with_ratios(self) -> list[str]:
        family = self._fit.spec.family
        if family.changes_nothing:
            return self._names
        return list(dict.fromkeys([*self._names, *family.drift_ratios]))

    @property
    def _label(self) -> str:
        if self._fit.density is not None:
            return "MAP"
        return "MLE from S" if self._s_only else "MLE"

    @property
    def _is_profiled(self) -> bool:
        return self._fit.density is None and self._fit.spec.rows.n <= _PROFILE_UP_TO

    @property
    def _table(self) -> pd.DataFrame:
        """The summary as it is printed, with words for an estimate on a boundary."""
        table = self._with_estimates(self._best_intervals(DEFAULT_LEVEL)).astype(object)
        if not self.converged:
            return table
        linear = table.index.drop(list(self._fit.spec.family.derived))
        for name, where in self._fit.at_boundary(list(linear)).items():
            table.loc[name, "estimate"] = f"({where})"
        return table

    def _tables(self) -> list[Block]:
        is_mle = self._fit.density is None
        if is_mle:
            title = "Maximum-likelihood fit"
        else:
            title = "Posterior mode (MAP)"
        if self._s_only:
            title += " from S alone"
        if self._is_profiled:
            kind = "profile-likelihood intervals"
        elif is_mle:
            kind = "Wald intervals, on the log scale for a positive parameter"
        else:
            kind = "credible intervals, by Laplace's approximation"
        fit = f"Log-likelihood {self.loglik:.2f}"
        if is_mle:
            fit += f", AIC {self.aic:.2f}"
        else:
            fit += f", log evidence {self.log_evidence:.2f}"
        note = f"{fit}. The table gives 95% {kind}."
        if self._is_profiled and (derived := self._fit.spec.family.derived):
            note += f" Those of {' and '.join(derived)} are Wald intervals."
        if self._is_profiled and self._has_missing_limits(self._table):
            note += f" {_LIMITS_NOT_FOUND}"
        return [Heading(title), self._table, note]

    def _blocks(self) -> list[Block]:
        spec = self._fit.spec
        heading, *rest = self._tables()
        if self._s_only:
            return [heading, f"{spec.rows.n} rows.", *rest, *cautions(self.warnings)]
        priors: list[Block] = [] if self._fit.density is None else ["Priors:", describe(spec)]
        warnings = cautions(self.warnings)
        return [heading, spec.overview(), *rest, spec.legend(), *priors, *warnings]


class Estimate(BaseEstimate):
    """A point estimate for pairs or spike trains. It has all that `BaseEstimate` has."""

    def response(self, level: float = 0.95) -> Response:
        """Return the drift ratio in each window, at the reference values of any covariates.

        It needs a model with `response=[edges]`. The intervals are those of `summary`, and the
        estimate for a window with no event is 0.
        """
        spec = self._spec
        windows_of(spec)
        names = list(spec.family.drift_ratios)
        intervals = self.summary(level).loc[names, ["estimate", "lower", "upper"]]
        sides = np.array(self._fit.boundary_sides(names))
        intervals["estimate"] = np.select(
            [sides < 0, sides > 0], [0, np.inf], intervals["estimate"]
        )
        sentence = "The drift ratio in each window. For a latency, sample() with response='curve'."
        table = response_table(spec, Target(), intervals)
        return Response(table, level, self.warnings, sentence, _notes=note_on_unit(spec.time_unit))

    def predict(
        self,
        s: float | ArrayLike | pd.DataFrame,
        times: ArrayLike | None = None,
        *,
        quantiles: Sequence[float] = (0.1, 0.5, 0.9),
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
    ) -> Prediction:
        """Predict the time left, with and without the intervention, at this estimate.

        The arguments are those of `Posterior.predict`. The intervals are normal in the log of a
        time, of a hazard, or of the cumulative hazard.
        """
        self._require_maximum()
        new = self._new_units(s, Target(at))
        return issue_warnings(Prediction(self._fit, new, times, quantiles, level), self.warnings)

    def law(self) -> Law:
        """Return the fitted distribution of (S, R), at the reference values of any covariates."""
        self._require_maximum()
        if self.at_boundary:
            warn(
                WarningRecord(
                    Kind.BOUNDARY,
                    f"The fit is on a boundary for {', '.join(self.at_boundary)}, so this "
                    "distribution's far tails, and perhaps its moments, depend on where the "
                    "search stopped.",
                )
            )
        return self._spec.family.law(self._spec.layout.base_logs(self._theta))


def _error_of_derived(fit: PointFit, name: str) -> float:
    _, (error,) = fit.delta_method(lambda theta: fit.spec.layout.value(name, theta)[:, None])
    return float(error)
