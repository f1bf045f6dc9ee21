"""The model: data and assumptions in, fits and tests out."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data.pairs import PairArguments, observed_pairs
from .._data.tables import as_table
from .._designs.design import design_that_suits, first_design
from .._display import Block, Displayed, Heading, cautions
from .._errors import InputError, check_count
from .._families.choice import chosen_family, with_defaults
from .._families.family import Family
from .._hypotheses.model_free import model_free_effect, model_free_test
from .._inference.mcmc.options import SamplingOptions, quietly
from .._laws.numerics import Seed, generator
from .._nonparametric.results import FEWEST_REPLICATES, ModelFreeEffect, ModelFreeTest
from .._prediction.replicates import Replicates
from .._progress import activity
from .._specification.build import Assumptions, build_specification, median_time
from .._specification.priors import describe
from .._specification.specification import Specification
from .._warnings import issue_warnings, warn
from .other_studies import OtherStudies, arguments_of

# The layers that load Numba, ArviZ or PyMC are imported by the methods that need them.
if TYPE_CHECKING:
    import pymc as pm

    from .._hypotheses.bayes_factor import BayesFactor
    from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
    from .._inference.mcmc.draws import Draws
    from .._inference.mcmc.nuts import Settings
    from .._inference.optimize.point_estimate import PointFit
    from .._verdict.account import Account
    from .._verdict.verdict import Verdict
    from .estimate import BaseEstimate, Estimate
    from .posterior import BasePosterior, Posterior

# What `sample`, and `mle` and `map`, return for each kind of study.
P = TypeVar("P", bound="BasePosterior")
E = TypeVar("E", bound="BaseEstimate")


class Model(OtherStudies, Displayed, Generic[P, E]):
    """A Brownian motion whose drift and variance change at an intervention, and its data.

    Creating a model checks the input; nothing is fitted until a method asks.

    Parameters
    ----------
    data : DataFrame
        One row for each unit; a polars or Arrow table also works. Column names match in any
        letter case.
    s, r : str
        The columns of the time from the start to the intervention, and from there to the event.
    event : str, optional
        The column that says whether the event was observed (1, true, yes) or censored at r (0,
        false, no). The default is the column "event", if there is one.
    variance : {"free", "equal", "proportional"}, optional
        Separate variances before and after the intervention, one shared variance, or variances that
        are k times their drifts. The default is "free", or "proportional" with a response or a
        distribution. A scheduled model that names none of `variance`, `background`, `cure`, `leak`,
        `response` and `distribution` has proportional variances and a background.
    threshold : float, default 1
        The level B. It sets the unit of the hidden scale and changes no conclusion.
    design : {"stationary", "scheduled", "conditional"}, optional
        How the data were collected. "stationary": the intervention came at a random moment of a
        process that restarts after each event. "scheduled": units were followed from their start,
        and r is empty where no intervention came. "conditional": only units that survived to the
        intervention were recorded (left truncation). Tables from `pairs_from_follow_up`,
        `pairs_from_events` and `datasets` know theirs. Any other is taken as stationary.
        Unless it is named, that design is refused if s contradicts it.
    drift, effect, noise : str, optional
        Formulas of covariates, such as "age + sex", with a log link. `drift` acts on both drifts,
        `effect` on mu2 alone, and `noise` on both variances.
    groups : str or list of str, optional
        A column of groups, each of which gets a random effect on the drift and on the
        intervention's effect (partial pooling). With several, each combination of their values is a
        group.
    priors : dict, optional
        PreliZ distributions, by parameter name, in place of the default priors. One for
        "drift_ratio" takes the place of that for mu2.
    time_scale : float, optional
        A typical lifetime, on which the default priors are centred. The default is the median of
        s + r.
    event_value : optional
        The value that marks an observed event, for a coding such as 1/2 or "dead"/"alive".
    leak : float, optional
        A known leak rate λ, per unit of time, for the leaky integrate-and-fire model
        dX = (mu - λX) dt + sigma dW. It takes no formulas or groups.
    background : bool, optional
        Whether to mix in a component with a constant hazard. It covers early events, long tails
        and outliers, which otherwise produce spurious effects. It does not work with a leak.
    response : sequence of float or "curve", optional
        For a delayed or transient effect. Times after the intervention split it into
        windows, each with its own drift ratio; "curve" takes many narrow windows and smooths
        them by a prior. By default the effect is immediate and permanent.
    weights : str, optional
        A column of whole counts: how many units each row stands for.
    r_max : str, optional
        A column for interval censoring. Where it is filled, the event came after r and by r_max.
    resolution : float, optional
        The step that s and r were rounded to, each to its nearest multiple, or 0 if they are
        exact. By default it is the step of their grid, if that is coarse enough to matter.
    cure : bool, optional
        Whether a drift may point away from the threshold, so that some units never have their
        event. It is for the scheduled and conditional designs, and has free variances. `drift`,
        `effect` and `groups` then multiply the drift and the variance together.
    distribution : {"inverse_gaussian", "weibull", "lognormal"}, optional
        The lifetime distribution, in the scheduled and conditional designs. The first is that of
        the Brownian motion. With the others the intervention changes the speed of time, by the
        factor `drift_ratio`, and `noise` acts on the squared spread of the log lifetime.

    Raises
    ------
    InputError
        For bad data or settings, with the column, row, value and remedy.

    Examples
    --------
    >>> pairs = bh.datasets.motoneurone()  # columns s, r and event
    >>> model = bh.Model(pairs, variance="proportional", background=True)
    >>> list(model.priors.index)
    ['mu1', 'k', 'mu2', 'background_share', 'background_rate']
    """

    _specification_class: ClassVar[type[Specification]] = Specification

    def __init__(
        self: "Model[Posterior, Estimate]",
        data: pd.DataFrame,
        s: str = "s",
        r: str = "r",
        event: str | None = None,
        *,
        variance: str | None = None,
        threshold: float = 1.0,
        design: str | None = None,
        drift: str | None = None,
        effect: str | None = None,
        noise: str | None = None,
        groups: str | Sequence[str] | None = None,
        priors: Mapping[str, Any] | None = None,
        time_scale: float | None = None,
        event_value: Any = None,
        leak: float | None = None,
        background: bool | None = None,
        response: Sequence[float] | str | None = None,
        weights: str | None = None,
        r_max: str | None = None,
        resolution: float | None = None,
        cure: bool | None = None,
        distribution: str | None = None,
    ) -> None:
        self._given = arguments_of(locals())
        reading = PairArguments(s, r, event, event_value, weights, r_max, resolution)
        formulas = {"drift": drift, "effect": effect, "noise": noise}
        assumed = Assumptions(formulas, groups, priors, threshold, time_scale)
        table = as_table(data)
        study = first_design(design, table)
        observed = observed_pairs(table, study, reading, assumed.covariates_in)
        rows = observed.rows
        if design is None:
            study = design_that_suits(study, rows)
        arguments = with_defaults(
            study,
            variance=variance,
            leak=leak,
            background=background,
            response=response,
            cure=cure,
            distribution=distribution,
        )
        family = chosen_family(arguments, assumed.scales(median_time(rows)), study, rows)
        self._spec = build_specification(Specification(rows, study, family), observed, assumed)

    @property
    def priors(self) -> pd.Series:
        """Each free parameter's prior, by the name that `priors=` takes."""
        return describe(self._spec)

    def to_pymc(self) -> "pm.Model":
        """Return this model as a new `pm.Model`, in the data's units, to inspect or extend.

        Examples
        --------
        >>> model = bh.Model(bh.datasets.motoneurone())
        >>> [variable.name for variable in model.to_pymc().observed_RVs]
        ['pairs']
        """
        from .._pymc.model import build_pymc_model

        return build_pymc_model(self._spec)

    def sample_prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> Any:
        """Draw parameters from the priors, and simulate a study like this one from each draw.

        Parameters
        ----------
        draws : int, default 500
            The number of draws.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            With the groups `prior`, `prior_predictive` and `observed_data`. The studies are as in
            `Posterior.sample_posterior_predictive`. A prior spans many powers of ten, so they also
            hold the uncensored times on a log scale, such as `log10_r`.
        """
        from .._prediction.predictive import prior_predictive

        return prior_predictive(self._spec, draws, generator(random_seed))

    def sample(
        self,
        draws: int | None = None,
        *,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        target_accept: float | None = None,
        nuts_sampler: str = "nutpie",
        progressbar: bool = True,
        random_seed: Seed = None,
        nuts_sampler_kwargs: Mapping[str, Any] | None = None,
        **sampler_options: Any,
    ) -> P:
        """Sample the posterior by NUTS.

        Parameters
        ----------
        draws, tune : int, optional
            Draws kept in each chain, and tuning steps before them: by default 1000 and 300. A
            cure or a curve takes 150 steps, groups 500, and a leak 200. A cure or a leak
            takes 500 draws.
        chains : int, default 4
            The number of chains.
        cores : int, optional
            How many chains run at once; it does not change the draws. By default nutpie uses
            every core where that helps, and PyMC's sampler, which needs a process for each, one.
        target_accept : float, optional
            Raise it if there are divergences. The default is 0.9, or 0.8 if the posterior is nearly
            normal and no draw diverges. With a background and no curve, or in a step-stress test, a
            run that diverges or mixes poorly is repeated at 0.98.
        nuts_sampler : {"nutpie", "pymc"}
            Which implementation of NUTS to run.
        progressbar : bool, default True
            Whether to show progress in a terminal or a notebook.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        nuts_sampler_kwargs, **sampler_options
            Further options for `nutpie.sample` or `pm.sample`, such as `max_treedepth=12`.

        Warns
        -----
        ResultWarning
            For divergences, R-hat above 1.01, low ESS, or a parameter that the data barely inform.

        Examples
        --------
        >>> model = bh.Model(bh.datasets.motoneurone())
        >>> posterior = model.sample(random_seed=1, progressbar=False)
        >>> list(posterior.summary().index)
        ['mu1', 'var1', 'mu2', 'var2']
        """
        options = SamplingOptions(
            draws=draws,
            tune=tune,
            chains=chains,
            cores=cores,
            target_accept=target_accept,
            nuts_sampler=nuts_sampler,
            progressbar=progressbar,
            nuts_sampler_kwargs=nuts_sampler_kwargs,
        )
        if sampler_options:
            options["nuts_sampler_kwargs"] = {**(nuts_sampler_kwargs or {}), **sampler_options}
        posterior = self._posterior(self._settings(generator(random_seed), options))
        return issue_warnings(posterior, self._spec.warnings())

    def mle(self, *, s_only: bool = False) -> E:
        """Return the maximum-likelihood estimate (MLE). No prior is used.

        Parameters
        ----------
        s_only : bool, default False
            Fit only the parameters before the intervention, from S alone, as the paper also does.

        Warns
        -----
        ResultWarning
            If the search does not converge, ends on a boundary, or finds a very flat maximum.

        Examples
        --------
        >>> fit = bh.Model(bh.datasets.motoneurone(), threshold=10).mle()
        >>> f"{fit.params['mu2'] / fit.params['mu1']:.2f}"
        '1.29'
        """
        return self._point_estimate(with_prior=False, s_only=s_only)

    def map(self) -> E:
        """Return the maximum a posteriori (MAP) estimate.

        It is the mode on the scale that NUTS samples: that of the logs of positive parameters.

        Examples
        --------
        >>> model = bh.Model(bh.datasets.motoneurone())
        >>> model.map().converged
        True
        """
        return self._point_estimate(with_prior=True, s_only=False)

    def likelihood_ratio_test(
        self,
        null: str | None = None,
        calibration: str | None = None,
        *,
        term: str | None = None,
        replicates: int = 999,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> "LikelihoodRatioTest":
        """Test a null hypothesis against this model.

        Parameters
        ----------
        null : str, optional
            "no_effect" (the default) or "equal_drift"; "equal_variance" or "proportional", with
            `variance="free"`; or "constant_effect", with a response. A model with actions has
            "no_effect" (the action neither removes wear nor changes its rate), "as_bad_as_old"
            (its restoration is 0), "as_good_as_new" (it is 1) and "same_rate".
        calibration : {"randomization", "bootstrap", "chi2"}, optional
            How the p-value is found: by redrawing the times of the interventions, which holds for
            any lifetimes, but only for no effect; by parametric bootstrap; or from the chi-squared
            distribution. The default rests on the design if it can: by randomization, or else by
            taking the larger of the chi-squared and the model-free p-values. Otherwise it is the
            bootstrap for under 50 units or a fit on a boundary, and else chi-squared. Where only
            the lifetimes' shape can show an effect, as after one common step, the default gives
            the largest p-value of the distributions that are not ruled out. With many events, the
            hazard must also jump at that step.
        term : str, optional
            A formula's term to test in place of a null, as "dose" or "effect[dose]". A
            restoration, as "restoration[service]", is tested against 0; or, with a null, says which
            action that is about. By default it is about the most frequent service.
        replicates : int, default 999
            Simulated data sets, for the bootstrap and the randomization. The default calibration
            stops once the result can no longer be significant at 5%.
        random_seed : int or numpy.random.Generator, optional
            Seed for those data sets.
        progressbar : bool, default True
            Whether to show progress in a terminal or a notebook, after two seconds.

        Examples
        --------
        >>> model = bh.Model(bh.datasets.motoneurone())
        >>> test = model.likelihood_ratio_test("equal_drift")
        >>> test.df, test.pvalue < 0.001
        (1, True)
        """
        from .._hypotheses.likelihood_ratio import likelihood_ratio_test

        simulated = Replicates(replicates, generator(random_seed), progressbar)
        test = likelihood_ratio_test(self._spec, null, term, calibration, simulated)
        return issue_warnings(test, self._spec.warnings())

    def model_free_test(
        self, *, term: str | None = None, replicates: int = 999, random_seed: Seed = None
    ) -> ModelFreeTest:
        """Test for no effect without assuming any process.

        In the scheduled design this is Mantel and Byar's test, within groups if there are any. With
        `drift=` terms, and for segments, it is the score test of Cox's model. In the stationary
        design it redraws where each intervention fell in its interval. For whole trains it shifts
        each trial around its window.

        Parameters
        ----------
        term : str, optional
            For segments, the term to test, adjusted for the others. By default all are tested. For
            whole trains, a column of the formulas: it tests whether its levels get different
            responses, by permuting the trials' labels.
        replicates : int, default 999
            Simulated data sets, where the p-value needs them. Very large data get fewer.
        random_seed : int or numpy.random.Generator, optional
            Seed for those data sets.

        Raises
        ------
        InputError
            If there is no valid test: in the conditional design, with one common time of
            intervention, or with stationary pairs that are censored at different times.

        Examples
        --------
        >>> model = bh.Model(bh.datasets.motoneurone())
        >>> model.model_free_test(random_seed=1).pvalue
        0.001
        """
        count = check_count("replicates", replicates, least=FEWEST_REPLICATES)
        test = self._test_with_no_model(term, count, generator(random_seed))
        return issue_warnings(test, self._spec.warnings())

    def model_free_effect(
        self, *, horizon: float | None = None, random_seed: Seed = None
    ) -> ModelFreeEffect:
        """Estimate the size of the effect without assuming any process.

        Pairs get restricted means from Kaplan-Meier curves. Scheduled pairs and segments get
        Cox's hazard ratios. In the scheduled design both allow for `drift=` terms and groups.
        Whole trains get the baseline rate and the response's timing and peak, from the histogram.

        Parameters
        ----------
        horizon : float, optional
            The time after the intervention up to which the restricted means count. The default is
            that of `Posterior.effect`, or less if the untreated were not followed for so long.
        random_seed : int or numpy.random.Generator, optional
            Seed for resampling the units or the trials, which gives the confidence intervals.

        Raises
        ------
        InputError
            If there is no such estimate: in the conditional design, for events
            known only to lie in intervals, or for stationary pairs with a horizon beyond the
            follow-up. Scheduled pairs then keep their hazard ratios, with a warning.

        Examples
        --------
        >>> model = bh.Model(bh.datasets.motoneurone())
        >>> second = model.model_free_effect(horizon=100, random_seed=1)
        >>> round(second.table.loc["restricted_time_gained", "estimate"])
        -15
        """
        effect = model_free_effect(self._spec, horizon, generator(random_seed))
        return issue_warnings(effect, self._spec.warnings())

    def bayes_factor(
        self,
        null: str | None = None,
        *,
        term: str | None = None,
        random_seed: Seed = None,
        **sampling: Unpack[SamplingOptions],
    ) -> "BayesFactor":
        """Return the Bayes factor of this model against a null.

        Parameters
        ----------
        null, term
            As in `likelihood_ratio_test`. The null keeps the priors of the parameters that remain.
        random_seed : int or numpy.random.Generator, optional
            Seed for both fits.
        **sampling
            Settings of `sample`, such as `draws`. `progressbar=False` hides the line of progress.

        Examples
        --------
        >>> model = bh.Model(bh.datasets.motoneurone())
        >>> model.bayes_factor(random_seed=1).log_bf10 > 10
        True
        """
        from .._hypotheses.bayes_factor import bayes_factor
        from .._inference.mcmc.draws import sample_posterior

        smaller, hypothesis = self._spec.restricted(null, term)
        with activity("Computing the Bayes factor", sampling.get("progressbar", True)):
            settings = self._settings(generator(random_seed), quietly(sampling))
            factor = bayes_factor(
                sample_posterior(self._spec, settings), smaller, hypothesis, settings
            )
        return issue_warnings(factor, self._spec.warnings())

    def bayes_factor_curve(
        self,
        null: str | None = None,
        *,
        term: str | None = None,
        widths: Sequence[float] = (0.05, 0.1, 0.25, 0.5, 1, 2, 4),
        random_seed: Seed = None,
        **sampling: Unpack[SamplingOptions],
    ) -> pd.DataFrame:
        """Return `log_bf10` and its `se` for each width of the effect prior.

        A width multiplies the standard deviation of the default prior of every parameter that the
        null removes, so it is also the prior standard deviation of log(mu2 / mu1). The other
        arguments are those of `bayes_factor`, but one bar for the whole curve is on by default.
        """
        from .._hypotheses.bayes_factor import bayes_factor_curve

        sampling.setdefault("progressbar", True)
        settings = self._settings(generator(random_seed), sampling)
        curve, warnings = bayes_factor_curve(self._spec, null, term, widths, settings)
        warn(*warnings)
        curve.attrs["warnings"] = self._spec.warnings() + warnings
        return curve

    def verdict(
        self,
        *,
        horizon: float | None = None,
        term: str | None = None,
        at: Any = None,
        quantiles: Sequence[float] | None = None,
        times: ArrayLike | None = None,
        method: str = "both",
        level: float = 0.95,
        random_seed: Seed = None,
        **sampling: Unpack[SamplingOptions],
    ) -> "Verdict":
        """Fit, test and check, and say whether the intervention had an effect, and how large.

        The model-free test decides where there is one. Otherwise the model's test decides if the
        fit check passes, and the conclusion is "undecided" if it fails. Wherever
        `model_free_effect` gives an estimate, it is reported with the model's beside it. Any other
        estimate rests on the model, and is marked as unreliable if the model does not fit or is
        contradicted.

        For segments it reports lifetimes and coefficients, with intervals that allow for each of
        the three lifetime distributions that the data do not rule out. With actions it says whether
        a service removes wear or changes its rate.

        Parameters
        ----------
        horizon : float, optional
            As in `model_free_effect`.
        term : str, optional
            For segments, the term whose effect is in question. By default it is all of them. With
            actions it is the action in question, by default the most frequent service.
        at, quantiles, times : optional
            For segments, as in `LifeTestPosterior.life`: the use stress, the failure probabilities
            at which to give the life (by default B1, B10 and the median), and the times at which to
            give the reliability.
        method : {"both", "nuts", "mle", "map"}
            "both" is NUTS and maximum likelihood. "mle" and "map" skip all sampling.
        level : float, default 0.95
            The level of the reported intervals. The conclusion is always drawn at 5%.
        random_seed : int or numpy.random.Generator, optional
            Seed for all the fits and tests.
        **sampling
            Settings of `sample`, such as `draws`. `progressbar=False` hides the line of progress.

        Examples
        --------
        >>> model = bh.Model(bh.datasets.motoneurone())
        >>> verdict = model.verdict(method="mle", random_seed=1)
        >>> verdict.conclusion
        'effect'
        """
        # Imported here because the verdict itself depends on this class.
        from .._verdict.evidence import Question
        from .._verdict.verdict import reach_verdict

        question = Question(method, level, horizon, term, at, quantiles, times, sampling)
        return reach_verdict(self._account_class(), self, question, generator(random_seed))

    # What a kind of study overrides.

    def _result_classes(self) -> tuple[type[Any], type[Any]]:
        """Return the classes of its posterior and of its point estimate."""
        from .estimate import Estimate
        from .posterior import Posterior

        return Posterior, Estimate

    def _account_class(self) -> "type[Account]":
        from .._verdict.intervention_account import InterventionAccount

        return InterventionAccount

    def _test_with_no_model(
        self, term: str | None, count: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        if term is not None:
            raise InputError(
                "The model-free test of pairs takes no term=. To test a covariate of this model, "
                "use likelihood_ratio_test(term=...)."
            )
        return model_free_test(self._spec, count, rng)

    # What the verdict, `compare` and `load` need beyond the public calls.

    @classmethod
    def _of(cls, spec: Specification, given: dict[str, Any] | None = None) -> Self:
        """Make a model from a specification, and the arguments that were `given` for it."""
        model = cls.__new__(cls)
        model._spec = spec
        model._given = given or {}
        return model

    def _with_family(self, family: Family) -> Self:
        """Return a model of the same data, with those of the user's priors that still apply."""
        spec = self._spec.with_family(family)
        priors = {name: prior for name, prior in spec.priors.items() if name in spec.layout.names}
        return self._of(replace(spec, priors=priors))

    def _code(self, changes: Mapping[str, object]) -> str:
        """Return the call that makes this model from the user's `data`, with other arguments."""
        words = ["data" if self._given else "..."]  # a loaded model does not know its call
        constructor = self._spec.design.wording.constructor
        call = getattr(Model, constructor.partition(".")[2], Model)
        parameters = inspect.signature(call).parameters
        for name, value in {**self._given, **changes}.items():
            if name in parameters and repr(value) != repr(parameters[name].default):
                is_literal = name != "priors" and not hasattr(value, "shape")
                words.append(f"{name}={repr(value) if is_literal else name}")
        return f"bh.{constructor}({', '.join(words)})"

    def _as_posterior(self, draws: "Draws", groups: dict[str, Any]) -> P:
        return self._result_classes()[0](self, draws, groups)

    def _as_estimate(self, fit: "PointFit", s_only: bool = False) -> E:
        return self._result_classes()[1](self, fit, s_only)

    def _posterior(self, settings: "Settings") -> P:
        from .._inference.mcmc.draws import Draws, sample_posterior
        from .._inference.mcmc.idata import groups_of_fit

        sampled = sample_posterior(self._spec, settings)
        groups = groups_of_fit(sampled)
        # Rebuild the draws from the groups, as `load` does, so a saved fit answers identically.
        return self._as_posterior(Draws.from_groups(sampled.density, groups), groups)

    def _point_estimate(self, with_prior: bool, s_only: bool) -> E:
        from .._inference.optimize.point_estimate import find_maximum, refuse_if_bayesian_only
        from .._inference.optimize.search import from_s_alone
        from .._likelihood.likelihood import likelihood_of

        spec = self._spec
        rows = self._spec.rows
        refuse_if_bayesian_only(spec, "A point estimate")
        if s_only:
            spec, rows = from_s_alone(spec, rows)
            if not rows.s.any():
                raise InputError(
                    "s is 0 in every row, so it says nothing on its own. Leave out s_only=True."
                )
        estimate = self._as_estimate(find_maximum(likelihood_of(spec, rows), with_prior), s_only)
        warn(*estimate._own_warnings)
        return estimate

    def _quick_estimate(self, with_prior: bool = False) -> E:
        """Return the MLE, or the MAP, by Newton's method alone, as every refit finds it."""
        from .._inference.optimize.point_estimate import find_maximum
        from .._likelihood.likelihood import likelihood_of

        likelihood = likelihood_of(self._spec)
        return self._as_estimate(find_maximum(likelihood, with_prior, by_pymc=False))

    def _settings(self, rng: np.random.Generator, options: SamplingOptions) -> "Settings":
        from .._inference.mcmc.nuts import Settings

        return Settings.of(self._spec, rng, options)

    def _blocks(self) -> list[Block]:
        warnings = cautions(self._spec.warnings())
        return [Heading("Model"), self._spec.overview(), "Priors:", self.priors, *warnings]
