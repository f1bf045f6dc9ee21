"""The posterior, and what can be asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .. import _compat
from .._diagnostics import fit_check
from .._diagnostics.fit_check import with_outcome_of
from .._diagnostics.residuals import obvious_misfit
from .._display import Block, Heading, cautions
from .._errors import InputError, check_probability
from .._inference.mcmc.draws import Draws
from .._inference.mcmc.idata import aligned_groups, aligned_to, fit_for_plots
from .._io import storage
from .._laws.law import Law
from .._laws.numerics import Array, Seed, generator
from .._paths import PathLike
from .._prediction import effects
from .._prediction.predictions import Prediction
from .._prediction.predictive import prior_groups, with_posterior_predictive
from .._prediction.replicates import Replicates
from .._prediction.response import Response, posterior_response
from .._prediction.survival import background_probability
from .._prediction.target import Target
from .._specification.layout import DRIFT_RATIO
from .._specification.priors import describe
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord, issue_warnings, without_notes
from .fit import Fit

if TYPE_CHECKING:
    from .model import Model


def _warnings_about(draws: Draws) -> list[WarningRecord]:
    of_sampling = draws.sampling_warnings() + draws.prior_warnings()
    return draws.spec.warnings() + of_sampling + obvious_misfit(draws.spec, draws.centre)


def _found_later(warnings: list[WarningRecord]) -> list[WarningRecord]:
    """Return those that a check or a verdict added, which do not follow from the draws."""
    kinds = (Kind.FAILED_CHECK, Kind.DISAGREEMENT, Kind.DISTRIBUTION_RULED_OUT)
    return [warning for warning in warnings if warning.kind in kinds]


def _ratio_of(spec: Specification) -> tuple[str, ...]:
    if spec.has_drift_ratio and DRIFT_RATIO not in spec.layout.listed:
        return (DRIFT_RATIO,)
    return ()


class BasePosterior(Fit):
    """What the result of `Model.sample` or of `load` has for every kind of study.

    Attributes
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        The draws, in the form that the installed ArviZ takes, with sampler statistics, the log
        priors, and one log-likelihood a row (left out past 100 million values); with weights,
        one a unit (past 20 million). If chains or draws are dropped from it, every result and
        `save` use those that remain.
    model : Model
        What was sampled, with its data and priors.
    priors : Series
        Each free parameter's prior.
    """

    def __init__(self, model: "Model", draws: Draws, groups: dict[str, xr.Dataset]) -> None:
        self.model = model
        self.idata = _compat.inference_data(groups)
        self.priors = describe(draws.spec)
        self._known = draws
        self._warnings = _warnings_about(draws)

    @property
    def warnings(self) -> list[WarningRecord]:
        """Warnings about this result."""
        self._follow_idata()
        return self._warnings

    @warnings.setter
    def warnings(self, records: list[WarningRecord]) -> None:
        self._warnings = records

    @property
    def _draws(self) -> Draws:
        self._follow_idata()
        return self._known

    def _follow_idata(self) -> None:
        """Take the draws that `idata` now holds, as the user may have dropped some."""
        try:
            draws = Draws.from_groups(self._known.density, aligned_groups(self.idata))
        except (AttributeError, KeyError, ValueError) as error:
            raise InputError(
                "posterior.idata has lost a group, a parameter or a dimension that the model "
                f"needs ({error}). Drop only chains or draws there, and keep any other selection "
                "under a name of its own."
            ) from None
        if not np.array_equal(draws.theta, self._known.theta):
            self._warnings = _warnings_about(draws) + _found_later(self._warnings)
            self._known = draws
        elif not draws.stats.coords.equals(self._known.stats.coords):
            self._known = draws

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each parameter.

        The columns are the posterior `mean` and `sd`, the `lower` and `upper` limit of the
        equal-tailed credible interval with probability `level`, and ArviZ's `ess_bulk`, `ess_tail`
        and `r_hat`.
        """
        return self._summary(self._draws.spec.layout.listed, check_probability("level", level))

    def _summary(self, names: tuple[str, ...], level: float) -> pd.DataFrame:
        draws = self._draws
        rows = {}
        for name in names:
            values = draws.spec.layout.value(name, draws.flat)
            rows[name] = [values.mean(), values.std(ddof=1), *effects.band(values, level)[1:]]
        table = pd.DataFrame.from_dict(rows, "index", columns=["mean", "sd", "lower", "upper"])
        return table.join(draws.diagnostics_of(names))

    def sample_posterior_predictive(
        self,
        draws: int | None = None,
        *,
        extend_inferencedata: bool = False,
        random_seed: Seed = None,
    ) -> Any:
        """Simulate a study like the observed one from each draw.

        Parameters
        ----------
        draws : int, optional
            How many draws to use, evenly spaced in each chain. The default is all, or as many as
            make 20 million rows. A copy of `idata` holds only those, so that LOO-PIT works.
        extend_inferencedata : bool, default False
            Whether to add the studies to `idata` itself, as in PyMC. `save` then keeps them.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same studies.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            `idata`, or a copy, with the group `posterior_predictive`. The studies keep the design,
            covariates, groups and censoring. Their variables are `r`, with `s` if it is random, or
            with `lifetime` (s + r) in follow-up. `pairs` and `event` are coordinates. With actions,
            `r` is each segment's length, drawn anew given the unit's observed past.
        """
        groups = aligned_groups(self.idata)
        groups = with_posterior_predictive(self._draws, groups, draws, generator(random_seed))
        if not extend_inferencedata:
            groups = aligned_to("posterior_predictive", groups)
        return self._extended(groups, extend_inferencedata)

    def sample_prior_predictive(
        self, draws: int = 500, *, extend_inferencedata: bool = False, random_seed: Seed = None
    ) -> Any:
        """Return `idata` with the groups of `Model.sample_prior_predictive` added.

        ArviZ needs both in one object to plot the prior against the posterior. The result is a copy
        unless `extend_inferencedata` is true. On ArviZ 1 its dimension `group` becomes `groups`,
        as that plot needs the name for itself.
        """
        added = prior_groups(self._draws.spec, draws, generator(random_seed))
        return self._extended(aligned_groups(self.idata) | added, extend_inferencedata)

    def _extended(self, groups: dict[str, xr.Dataset], is_in_place: bool) -> Any:
        groups = fit_for_plots(groups)
        if not is_in_place:
            return _compat.inference_data(groups)
        _compat.set_groups(self.idata, groups)
        return self.idata

    def background_probability(self) -> Array:
        """Return each row's posterior probability of belonging to the background, in order."""
        return background_probability(self._draws.spec, self._draws.thinned(1000))

    def check(
        self,
        *,
        replicates: int = fit_check.DEFAULT_REPLICATES,
        random_seed: Seed = 0,
        progressbar: bool = True,
    ) -> fit_check.Check:
        """Test the goodness of fit, from residuals that are uniform if the model is right.

        A failure joins `warnings`, and marks this posterior's later results as unreliable.

        Parameters
        ----------
        replicates : int, default 399
            Data sets to simulate from the fit, and refit, to calibrate the p-values.
        random_seed : int or numpy.random.Generator, default 0
            Seed for those data sets.
        progressbar : bool, default True
            Whether to show progress in a terminal or a notebook, after two seconds.

        Examples
        --------
        >>> posterior = bh.Model(bh.datasets.motoneurone()).sample(random_seed=1, progressbar=False)
        >>> posterior.check().passed  # this neuron's response is delayed
        False
        """
        result = self._checked(Replicates(replicates, generator(random_seed), progressbar))
        self.warnings = with_outcome_of(result, self).warnings
        return result

    def save(self, path: PathLike) -> None:
        """Write one netCDF file with the draws, the data, the model and its priors.

        `load` restores it, and ArviZ opens it. A failed write raises OSError, and leaves any
        older file whole. A read-only file is never replaced.
        """
        spec = self._draws.spec
        storage.save_posterior(spec, aligned_groups(self.idata), _found_later(self.warnings), path)

    @property
    def _label(self) -> str:
        return "posterior"

    @property
    def _source(self) -> Draws:
        return self._draws

    @property
    def _theta(self) -> Array:
        return self._draws.centre

    def _checked(self, replicates: Replicates) -> fit_check.Check:
        checked = fit_check.check(self._draws.density, self._draws.of_main_mode, replicates)
        return replace(checked, warnings=without_notes(self.warnings) + checked.warnings)

    @property
    def _table(self) -> pd.DataFrame:
        table = self._summary(self._draws.spec.layout.listed + _ratio_of(self._draws.spec), 0.95)
        table[["ess_bulk", "ess_tail"]] = table[["ess_bulk", "ess_tail"]].round()
        family = self._draws.spec.family
        if family.is_curve:
            return table.drop(list(family.drift_ratios))
        return table

    def _tables(self) -> list[Block]:
        chains, draws, _ = self._draws.theta.shape
        run = f"{chains} chains of {draws} draws, {self._draws.divergences} divergences."
        run += " The table gives 95% credible intervals."
        return [Heading("Posterior (NUTS)"), self._table, run, "Priors:", self.priors]

    def _blocks(self) -> list[Block]:
        spec = self._draws.spec
        heading, table, *rest = self._tables()
        warnings = cautions(self.warnings)
        comments = self._comments()
        return [heading, spec.overview(), table, spec.legend(), *comments, *rest, *warnings]

    def _comments(self) -> list[Block]:
        return []


class Posterior(BasePosterior):
    """The posterior of pairs or of spike trains. It has all that `BasePosterior` has."""

    def effect(
        self,
        *,
        horizon: float | None = None,
        at: Mapping[str, Any] | None = None,
        group: Any = None,
        new_group: bool = False,
        level: float = 0.95,
        random_seed: Seed = 0,
    ) -> effects.Effect:
        """Return the effect of the intervention: ratios, mean times and the time gained.

        It is averaged over the study's treated units, unless `at`, `group` or `new_group` names one
        kind of unit. With `cure=True` it is the restricted time gained, and the cure probability.

        Parameters
        ----------
        horizon : float, optional
            The time after the intervention up to which the restricted means count. The default is
            the time beyond which only a tenth of the units were followed.
        at : dict, optional
            Covariate values. Those not given are at their mean or first level.
        group : optional
            A group in the data. With `at` alone the group is typical, with no effect of its own.
        new_group : bool, default False
            Whether to answer for a new group, which adds the variation between groups.
        level : float, default 0.95
            Probability of the credible intervals, which are equal-tailed.
        random_seed : int or numpy.random.Generator, default 0
            Seed for a new group's effects.

        Examples
        --------
        >>> posterior = bh.Model(bh.datasets.motoneurone()).sample(random_seed=1, progressbar=False)
        >>> effect = posterior.effect(horizon=100)
        >>> round(effect.table.loc["restricted_time_gained", "median"])
        -11
        """
        target = Target(at, group, new_group, generator(random_seed))
        found = effects.effect(self._draws, target, horizon, level)
        return issue_warnings(found, self.warnings)

    def response(
        self,
        *,
        at: Mapping[str, Any] | None = None,
        group: Any = None,
        new_group: bool = False,
        level: float = 0.95,
        random_seed: Seed = 0,
    ) -> Response:
        """Return the drift ratio over time, with the response's latency, peak and duration.

        It needs a model with `response=`. The arguments are those of `effect`.

        Examples
        --------
        >>> model = bh.Model(bh.datasets.motoneurone(), response=[24, 30, 60])
        >>> response = model.sample(random_seed=1, progressbar=False).response()
        >>> float(response.latency["median"])
        24.0
        """
        target = Target(at, group, new_group, generator(random_seed))
        return issue_warnings(posterior_response(self._draws, target, level), self.warnings)

    def predict(
        self,
        s: float | ArrayLike | pd.DataFrame,
        times: ArrayLike | None = None,
        *,
        quantiles: Sequence[float] = (0.1, 0.5, 0.9),
        at: Mapping[str, Any] | None = None,
        group: Any = None,
        new_group: bool = False,
        level: float = 0.95,
        random_seed: Seed = 0,
    ) -> Prediction:
        """Predict the time left, with and without the intervention, after surviving to `s`.

        Parameters
        ----------
        s : float, array_like or DataFrame
            How long the unit has run without an event; a list of such times; or a table of new
            units, with a column of s, the formulas' columns, and perhaps that of the groups.
        times : array_like, optional
            Times after the intervention at which to give the survival and the hazard. By default
            they span the follow-up.
        quantiles : sequence of float
            Probabilities at which to give the quantiles of R.
        at, group, new_group, level, random_seed
            As in `effect`, but by default the unit has the reference values. In a table,
            `new_group` is for the rows whose group is empty or unknown to the fit; the others keep
            their own group's effects.

        Examples
        --------
        >>> posterior = bh.Model(bh.datasets.motoneurone()).sample(random_seed=1, progressbar=False)
        >>> prediction = posterior.predict(s=50, times=[25, 50])
        >>> prediction.survival["with"].shape  # at each time: the median, lower and upper limit
        (2, 3)
        """
        target = Target(at, group, new_group, generator(random_seed))
        found = Prediction(self._draws, self._new_units(s, target), times, quantiles, level)
        return issue_warnings(found, self.warnings)

    def law(self) -> Law:
        """Return the fitted distribution of (S, R), at the reference values of any covariates.

        Its parameters are the posterior means on the log scale, or the highest mode if there may be
        several. It leaves out their uncertainty, which `predict` allows for.
        """
        return self._spec.family.law(self._spec.layout.base_logs(self._theta))

    def _comments(self) -> list[Block]:
        if self._spec.family.windows is None:
            return []
        return [self.response()._sentence]
