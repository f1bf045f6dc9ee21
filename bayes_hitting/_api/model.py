"""The model: data and assumptions in, fits and tests out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._display import Block, Displayed, Heading, cautions
from .._errors import InputError, issued, shown, warn
from .._families.family import Family
from .._laws.numerics import Seed, generator
from .._prediction.replicates import Replicates
from .._specification.build import Assumptions
from .._specification.nulls import restricted
from .._specification.priors import describe
from .._specification.specification import Specification
from .building import call_of, of_events, of_pairs, of_segments
from .overview import overview

# The layers that load Numba, ArviZ or PyMC are imported by the methods that need them.
if TYPE_CHECKING:
    import pymc as pm

    from .._designs.model_free import ModelFreeTest
    from .._hypotheses.evidence import BayesFactor
    from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
    from .estimate import Estimate
    from .posterior import Posterior
    from .verdict import Verdict


class Model(Displayed):
    """A Brownian motion whose drift and variance change at an intervention, and its data.

    Creating a model checks the input; nothing is fitted until a method asks.

    Parameters
    ----------
    data : DataFrame
        One row for each unit; a polars or Arrow table serves too. Column names match in any
        letter case.
    s, r : str
        The columns of the time from the start to the intervention, and from there to the event.
    event : str, optional
        The column that says whether the event was seen (1, true, yes) or censored at r (0, false,
        no). The default is the column "event", if there is one.
    variance : {"free", "equal", "proportional"}, optional
        Separate variances before and after the intervention, one shared variance, or variances that
        are k times their drifts. The default is "free", or "proportional" with a response.
    threshold : float, default 1
        The level B. It sets the unit of the hidden scale and changes no conclusion.
    design : {"stationary", "scheduled", "conditional"}
        How the data were collected. "stationary": the intervention came at a random moment of a
        process that restarts after each event. "scheduled": units were followed from their start,
        and r is empty where no intervention came. "conditional": only units that reached the
        intervention were recorded (left truncation).
    drift, effect, noise : str, optional
        Formulas of covariates, such as "age + sex", with a log link. `drift` acts on both drifts,
        `effect` on mu2 alone, and `noise` on both variances.
    groups : str or list of str, optional
        A column of groups, each of which gets a random effect on the drift and on the
        intervention's effect (partial pooling). With several, each combination of their values is a
        group.
    priors : dict, optional
        PreliZ distributions, by parameter name, in place of the default priors.
    time_scale : float, optional
        A typical lifetime, on which the default priors are centred. The default is the median of
        s + r.
    event_value : optional
        The value that marks a seen event, for a coding such as 1/2 or "dead"/"alive".
    leak : float, optional
        A known leak rate λ, per unit of time, for the leaky integrate-and-fire model
        dX = (mu - λX) dt + sigma dW. It takes no formulas or groups.
    background : bool, default False
        Whether a share of the lifetimes has a constant hazard instead. That covers early events,
        long tails and outliers, which otherwise make false effects. It does not work with a leak.
    response : sequence of float or "curve", optional
        For a delayed or transient effect. Times after the intervention split it into
        windows, each with its own drift ratio; "curve" takes many narrow windows and smooths
        them by a prior. By default the effect is immediate and lasts.
    weights : str, optional
        A column of whole counts: how many units each row stands for.
    r_max : str, optional
        A column for interval censoring. Where it is filled, the event came after r and by r_max.
    resolution : float, optional
        The step that s and r were rounded to, each to its nearest multiple.

    Raises
    ------
    InputError
        For bad data or settings, with the column, row, value and remedy.
    """

    def __init__(
        self,
        data: pd.DataFrame,
        s: str = "s",
        r: str = "r",
        event: str | None = None,
        *,
        variance: str | None = None,
        threshold: float = 1.0,
        design: str = "stationary",
        drift: str | None = None,
        effect: str | None = None,
        noise: str | None = None,
        groups: str | Sequence[str] | None = None,
        priors: Mapping[str, Any] | None = None,
        time_scale: float | None = None,
        event_value: Any = None,
        leak: float | None = None,
        background: bool = False,
        response: Sequence[float] | str | None = None,
        weights: str | None = None,
        r_max: str | None = None,
        resolution: float | None = None,
    ) -> None:
        kind = {"variance": variance, "leak": leak, "background": background, "response": response}
        formulas = {"drift": drift, "effect": effect, "noise": noise}
        assumed = Assumptions(kind, formulas, groups, priors, threshold, time_scale)
        named: dict[str, Any] = {"s": s, "r": r, "event": event, "event_value": event_value}
        named |= {"weights": weights, "r_max": r_max, "resolution": resolution}
        self._spec = of_pairs(data, assumed, design, **named)
        self._arguments = named | {"groups": groups, "time_scale": time_scale}

    @classmethod
    def from_events(
        cls,
        events: Any,
        time: str = "time",
        onset: Any = 0.0,
        by: str | Sequence[str] | None = None,
        window: tuple[float, float] | None = None,
        *,
        response: Sequence[float] | str | None = "curve",
        background: bool = True,
        variance: str | None = None,
        threshold: float = 1.0,
        drift: str | None = None,
        effect: str | None = None,
        noise: str | None = None,
        groups: str | Sequence[str] | None = None,
        priors: Mapping[str, Any] | None = None,
        time_scale: float | None = None,
    ) -> Self:
        """Return a model of whole spike trains, which uses every interval around each onset.

        Parameters
        ----------
        events : DataFrame, list of arrays, or array
            A row for each event; an array of times for each trial, or Neo's spike trains; or the
            times of one long train.
        time : str
            A table's column of event times.
        onset : float, str or sequence of float
            When the stimulus came, on the same clock: one time, a table's column, one time for
            each array in a list, or several times in one train.
        by : str or sequence of str, optional
            The columns that tell the trains apart. The default is "trial", if there is one.
        window : (float, float)
            The start and the end of a trial, counted from its onset. All of it must have been
            recorded. It is optional only for Neo's spike trains, which carry their own limits.
        response, background
            As in `Model`, but the defaults are a curve with a background. `response=None` is an
            immediate, lasting change.
        variance, threshold, drift, effect, noise, groups, priors, time_scale
            As in `Model`. The variances are proportional, and a column that a formula or the
            groups name must be constant within each trial.

        Warns
        -----
        ResultWarning
            For overlapping windows, duplicate events, and trials with no event.
        """
        if variance not in (None, "proportional"):
            raise InputError(
                f"variance={shown(variance)} does not work with whole trains, where the stimulus "
                "changes the speed of time and so the variances are proportional. Leave it out."
            )
        family = {"variance": "proportional", "background": background, "response": response}
        formulas = {"drift": drift, "effect": effect, "noise": noise}
        assumed = Assumptions(family, formulas, groups, priors, threshold, time_scale)
        named: dict[str, Any] = {"time": time, "onset": onset, "by": by, "window": window}
        spec = of_events(events, assumed, **named)
        return cls._from_specification(spec, **named, groups=groups, time_scale=time_scale)

    @classmethod
    def from_segments(
        cls,
        table: pd.DataFrame,
        unit: str = "unit",
        start: str = "start",
        stop: str = "stop",
        event: str | None = None,
        *,
        drift: str | None = None,
        weights: str | None = None,
        earliest: str | None = None,
        resolution: float | None = None,
        background: bool = False,
        event_value: Any = None,
        threshold: float = 1.0,
        priors: Mapping[str, Any] | None = None,
        time_scale: float | None = None,
    ) -> Self:
        """Return the cumulative-exposure model of an accelerated life test.

        Parameters
        ----------
        table : DataFrame
            One row for each unit and period of constant stress (start-stop format), in any order;
            see `segments_from_schedule`.
        unit, start, stop : str
            The columns of the unit's name and of the segment's limits. A unit's segments must
            start at 0, and follow each other with no gap or overlap.
        event : str, optional
            As in `Model`. Only a unit's last segment can end in its event.
        drift : str, optional
            The life-stress relationship, such as "arrhenius(celsius) + log(volts)". It is a formula
            for the log of the acceleration factor.
        weights : str, optional
            A column of whole counts: how many like units each one stands for.
        earliest : str, optional
            A column for inspections. Where it is filled, the event came after it and by `stop`.
        resolution : float, optional
            The step that the times of the events were rounded to.
        background, event_value, threshold, priors, time_scale
            As in `Model`.
        """
        family = {"background": background}
        assumed = Assumptions(family, {"drift": drift}, None, priors, threshold, time_scale)
        named: dict[str, Any] = {"unit": unit, "start": start, "stop": stop, "event": event}
        named |= {"event_value": event_value, "weights": weights, "earliest": earliest}
        spec = of_segments(table, assumed, **named, resolution=resolution)
        return cls._from_specification(spec, **named, resolution=resolution, time_scale=time_scale)

    @classmethod
    def _from_specification(cls, spec: Specification, **arguments: Any) -> Self:
        model = cls.__new__(cls)
        model._spec, model._arguments = spec, arguments
        return model

    @property
    def priors(self) -> pd.Series:
        """Each free parameter's prior, by the name that `priors=` takes."""
        return describe(self._spec)

    def to_pymc(self) -> "pm.Model":
        """Return this model as a new `pm.Model`, in the data's units, to inspect or extend."""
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
            With the groups `prior`, `prior_predictive` and `observed_data`. The studies keep the
            design, covariates and censoring, and hold `pairs`, `r` and `event`.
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
    ) -> "Posterior":
        """Sample the posterior by NUTS.

        Parameters
        ----------
        draws, tune : int, optional
            Draws kept in each chain, and tuning steps before them: by default 1000 and 300. Groups
            take 1000 and 500, and a leak 500 and 200. A background with no curve, or a step-stress
            test, takes 2000 and 500.
        chains : int, default 4
            The number of chains.
        cores : int, optional
            How many chains run at once; it does not change the draws. By default nutpie uses
            every core where that helps, and PyMC's sampler, which needs a process for each, one.
        target_accept : float, optional
            Raise it if there are divergences. The default is 0.8 if the posterior is nearly normal
            and no draw diverges. Otherwise it is 0.9; or 0.97 with a background and no curve, or
            0.99 for a step-stress test.
        nuts_sampler : {"nutpie", "pymc"}
            Which implementation of NUTS to run.
        progressbar : bool, default True
            Whether to show progress.
        random_seed : int or numpy.random.Generator, optional
            The same seed gives the same draws.

        Warns
        -----
        ResultWarning
            For divergences, R-hat above 1.01, low ESS, or a parameter that the data barely inform.
        """
        given: dict[str, Any] = {"draws": draws, "tune": tune, "chains": chains, "cores": cores}
        given |= {"target_accept": target_accept, "nuts_sampler": nuts_sampler}
        posterior = self._sampled(generator(random_seed), progressbar=progressbar, **given)
        return issued(posterior, self._spec.doubts())

    def mle(self, *, s_only: bool = False) -> "Estimate":
        """Return the maximum-likelihood estimate (MLE). No prior is used.

        Parameters
        ----------
        s_only : bool, default False
            Fit only the parameters before the intervention, from S alone, as the paper also does.

        Warns
        -----
        ResultWarning
            If the search does not converge, ends on a boundary, or finds a very flat maximum.
        """
        return self._point_estimate(with_prior=False, s_only=s_only)

    def map(self) -> "Estimate":
        """Return the maximum a posteriori (MAP) estimate, on the parameters' natural scale."""
        return self._point_estimate(with_prior=True, s_only=False)

    def likelihood_ratio_test(
        self,
        null: str | None = None,
        calibration: str = "chi2",
        *,
        term: str | None = None,
        replicates: int = 999,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> "LikelihoodRatioTest":
        """Test a null hypothesis against this model.

        Parameters
        ----------
        null : {"no_effect", "equal_drift", "equal_variance", "proportional", "constant_effect"}
            The default is "no_effect". "equal_variance" and "proportional" need
            `variance="free"`, and "constant_effect" needs a response.
        calibration : {"chi2", "bootstrap", "randomization"}
            How the p-value is found: from the chi-squared distribution; by parametric bootstrap; or
            by redrawing where the intervention fell in each interval. The last is exact for any
            process, but only for no effect in the stationary design.
        term : str, optional
            A formula's term to test in place of a null, as "dose" or "effect[dose]".
        replicates : int, default 999
            Simulated data sets, for the bootstrap and the randomization.
        random_seed : int or numpy.random.Generator, optional
            Seed for those data sets.
        progressbar : bool, default True
            Whether to show progress, if it takes more than two seconds.
        """
        from .._hypotheses.likelihood_ratio import likelihood_ratio_test

        sets = Replicates(replicates, generator(random_seed), progressbar)
        test = likelihood_ratio_test(self._spec, null, term, calibration, sets)
        return issued(test, self._spec.doubts())

    def model_free_test(
        self, *, replicates: int = 999, random_seed: Seed = None
    ) -> "ModelFreeTest":
        """Test for no effect without assuming any process.

        In the scheduled design this is Mantel and Byar's test, within groups if there are any. In
        the stationary design it redraws where each intervention fell in its interval. For whole
        trains it shifts each trial around its window.

        Parameters
        ----------
        replicates : int, default 999
            Simulated data sets, where the p-value needs them. Very large data get fewer.
        random_seed : int or numpy.random.Generator, optional
            Seed for those data sets.

        Raises
        ------
        InputError
            If there is no valid test: in the conditional design, with one common time of
            intervention, or with stationary pairs that are censored at different times.
        """
        from .._hypotheses.model_free import model_free_test

        test = model_free_test(self._spec, replicates, generator(random_seed))
        return issued(test, self._spec.doubts_of_data())

    def bayes_factor(
        self,
        null: str | None = None,
        *,
        term: str | None = None,
        random_seed: Seed = None,
        **sampling: Any,
    ) -> "BayesFactor":
        """Return the Bayes factor of this model against a null, by bridge sampling.

        Parameters
        ----------
        null, term
            As in `likelihood_ratio_test`. The null keeps the priors of the parameters that remain.
        random_seed : int or numpy.random.Generator, optional
            Seed for both fits.
        **sampling
            Settings of `sample`, such as `draws`. The progress bar is off by default.
        """
        from .._hypotheses.evidence import bayes_factor
        from .._inference.draws import sample_posterior
        from .._inference.nuts import Settings

        smaller, hypothesis = restricted(self._spec, null, term)
        settings = Settings.of(self._spec, generator(random_seed), **sampling)
        draws = sample_posterior(self._spec, settings)
        return issued(bayes_factor(draws, smaller, hypothesis, settings), self._spec.doubts())

    def bayes_factor_curve(
        self,
        null: str | None = None,
        *,
        term: str | None = None,
        widths: Sequence[float] = (0.05, 0.1, 0.25, 0.5, 1, 2, 4),
        random_seed: Seed = None,
        **sampling: Any,
    ) -> pd.DataFrame:
        """Return `log_bf10` and its `se` for each width of the effect prior.

        A width multiplies the standard deviation of the default prior of every parameter that the
        null removes, so it is also the prior standard deviation of log(mu2 / mu1). The other
        arguments are those of `bayes_factor`, but one bar for the whole curve is on by default.
        """
        from .._hypotheses.evidence import bayes_factor_curve
        from .._inference.nuts import Settings

        sampling.setdefault("progressbar", True)
        settings = Settings.of(self._spec, generator(random_seed), **sampling)
        curve, doubts = bayes_factor_curve(self._spec, null, term, widths, settings)
        warn(*doubts)
        curve.attrs["warnings"] = self._spec.doubts() + doubts
        return curve

    def verdict(
        self, *, method: str = "both", random_seed: Seed = None, **sampling: Any
    ) -> "Verdict":
        """Fit, test and check, and say whether the intervention had an effect.

        The model-free test decides where there is one. Otherwise the model's test does if the fit
        check passes, and else the conclusion is "undecided". If the model does not fit, richer ones
        are fitted, and the one that predicts best is reported beside it.

        Parameters
        ----------
        method : {"both", "nuts", "mle", "map"}
            "both" is NUTS and maximum likelihood. "mle" and "map" skip all sampling, and with it
            the richer models.
        random_seed : int or numpy.random.Generator, optional
            Seed for all the fits and tests.
        **sampling
            Settings of `sample`, such as `draws`. The progress bar is off by default.
        """
        from .judging import reach_verdict

        return reach_verdict(self, method, sampling, generator(random_seed))

    def _sampled(self, rng: np.random.Generator, /, **sampling: Any) -> "Posterior":
        from .._inference.draws import Draws, sample_posterior
        from .._inference.nuts import Settings
        from .posterior import Posterior

        sampled = sample_posterior(self._spec, Settings.of(self._spec, rng, **sampling))
        groups = sampled.arviz_groups()
        # Read back from those, as `load` does, so that a saved fit gives the very same answers.
        return Posterior(self, Draws.from_groups(sampled.density, groups), groups)

    def _with_family(self, family: Family) -> Self:
        """With those of the user's priors that still apply."""
        spec = self._spec.with_family(family)
        priors = {name: prior for name, prior in spec.priors.items() if name in spec.layout.names}
        return self._from_specification(replace(spec, priors=priors), **self._arguments)

    def _call(self) -> str:
        """The call that makes this model from the user's `data`."""
        makers = {"trains": Model.from_events, "segments": Model.from_segments}
        make: Any = makers.get(self._spec.design.name, Model)
        return call_of(make, self._spec, self._arguments)

    def _point_estimate(self, with_prior: bool, s_only: bool) -> "Estimate":
        from .._inference.likelihood import likelihood_of
        from .._inference.point_estimate import find_maximum, refuse_if_bayesian_only
        from .._inference.search import from_s_alone
        from .estimate import Estimate

        spec, rows = self._spec, self._spec.rows
        refuse_if_bayesian_only(spec, "A point estimate")
        if s_only:
            spec, rows = from_s_alone(spec, rows)
            if not rows.s.any():
                raise InputError("s is 0 in every row, so it says nothing on its own.")
        estimate = Estimate(find_maximum(likelihood_of(spec, rows), with_prior), s_only)
        warn(*estimate._doubts)
        return estimate

    def _blocks(self) -> list[Block]:
        doubts = cautions(self._spec.doubts())
        return [Heading("Model"), overview(self._spec), "Priors:", self.priors, *doubts]
