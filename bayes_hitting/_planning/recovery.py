"""How well the maximum-likelihood fit recovers known parameters."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._data.rows import FEWEST_ROWS, Rows
from .._designs.design import design_named
from .._display import Block, Heading, Result, percent
from .._errors import check_choice, check_count, check_probability
from .._inference.optimize.highest import maximize
from .._inference.optimize.point_estimate import standard_errors
from .._inference.optimize.profile import fit_holding
from .._inference.optimize.search import from_s_alone
from .._laws.numerics import Array, Seed, generator
from .._laws.wiener import HittingTimes
from .._likelihood.likelihood import Likelihood, likelihood_of
from .._prediction.replicates import Replicates
from .._warnings import Kind, WarningRecord, warn
from .scenario import Scenario, fittable, proportion_and_error, run_batches


@dataclass(frozen=True, repr=False, eq=False)
class SimulationStudy(Result):
    """The result of `simulation_study`.

    Attributes
    ----------
    estimates, se, covered : DataFrame
        A row for each replicate: its estimates (NaN if it failed), their standard errors (NaN on
        a boundary), and whether each interval held the truth.
    truth : Series
        The law's parameters.
    failed, at_boundary : int
        Replicates with no converged fit, and those with a parameter on a boundary.
    warnings : list of str
        Warnings about this result.
    """

    estimates: pd.DataFrame
    se: pd.DataFrame
    covered: pd.DataFrame
    truth: pd.Series
    failed: int
    at_boundary: int
    warnings: list[WarningRecord]
    _notes: list[str]

    def summary(self) -> pd.DataFrame:
        """Return a row for each parameter, with each estimate's Monte Carlo error as `*_mcse`.

        `mean` and `empirical_se` are over all converged fits, `asymptotic_se` is the median
        standard error, and `coverage` is over all replicates: one with no interval is a miss.
        `failed` and `at_boundary` count replicates.
        """
        estimates = self.estimates
        errors = self.se
        count = estimates.count()
        spread = estimates.std()
        fourth = ((estimates - estimates.mean()) ** 4).mean()
        variance_error = np.sqrt((fourth - estimates.var(ddof=0) ** 2).abs() / count)
        margins = (0.5 / np.sqrt(errors.count().clip(lower=1))).to_dict()
        median_error = {
            name: errors[name].quantile([0.5 - step, 0.5 + step]).diff().iloc[-1] / 2
            for name, step in margins.items()
        }
        coverage, coverage_error = proportion_and_error(self.covered)
        columns = {
            "truth": self.truth,
            "mean": estimates.mean(),
            "empirical_se": spread,
            "asymptotic_se": errors.median(),
            "coverage": coverage,
            "mean_mcse": spread / np.sqrt(count),
            "empirical_se_mcse": variance_error / (2 * spread),
            "asymptotic_se_mcse": pd.Series(median_error),
            "coverage_mcse": coverage_error,
            "failed": self.failed,
            "at_boundary": count - errors.count(),
        }
        return pd.DataFrame(columns)

    def _body(self) -> list[Block]:
        table = self.summary()
        errors = table.filter(like="_mcse")
        return [
            Heading("Simulation study"),
            *self._notes,
            table.drop(columns=errors.columns),
            "Monte Carlo errors:",
            errors.rename(columns=lambda name: name.removesuffix("_mcse")),
        ]


def _likelihood(scenario: Scenario, rows: Rows, s_only: bool) -> tuple[Likelihood, list[str]]:
    spec = scenario.specification(rows)
    if s_only:
        spec, rows = from_s_alone(spec, rows)
    return likelihood_of(spec, rows), list(spec.layout.names if s_only else spec.layout.parameters)


def _refit(scenario: Scenario, s_only: bool, interval: str, level: float, rows: Rows) -> Array:
    """Return the estimates, standard errors and coverage, of shape (count, 3, parameters)."""
    likelihood, names = _likelihood(scenario, rows, s_only)
    count = len(rows.s)
    layout = likelihood.spec.layout
    fits = maximize(likelihood)
    directions = np.array([layout.direction(name) for name in names])
    usable = (fits.converged & (s_only | fittable(rows)))[:, None]
    inner = np.where(usable, np.einsum("kp,qp->kq", fits.point, directions), np.nan)
    errors = standard_errors(fits.information, directions)
    true = np.array([layout.family.quantities[name] for name in names]) @ scenario.true_logs

    cutoff = ndtri(0.5 + level / 2)
    covered = np.abs(1 - np.exp(true - inner)) <= cutoff * errors
    if interval == "profile":
        for i, direction in enumerate(directions):
            held = (np.tile(direction, (count, 1)), np.full(count, true[i]))
            best = fit_holding(likelihood, *held, fits.point, np.arange(count))
            covered[:, i] = usable[:, 0] & (2 * (fits.value - best.value) <= cutoff**2)
    estimates = np.exp(inner + [layout.log_unit(name) for name in names])
    return np.stack([estimates, estimates * errors, covered], axis=1)


def simulation_study(
    law: HittingTimes,
    n: int = 100,
    replicates: int = 1000,
    variance: str = "free",
    *,
    design: str = "stationary",
    s: ArrayLike | None = None,
    censor: float | None = None,
    s_only: bool = False,
    interval: str = "wald",
    level: float = 0.95,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> SimulationStudy:
    """Simulate data sets from known parameters, and refit each by maximum likelihood.

    Parameters
    ----------
    law : HittingTimes
        The true distribution.
    n, replicates : int
        Rows in each data set, and the number of data sets.
    variance, design : str
        As in `Model`.
    s : array_like, optional
        Times of intervention, repeated in turn to fill n rows. Needed unless stationary.
    censor : float, optional
        When follow-up ends: from the start if scheduled, and else from the intervention.
    s_only : bool, default False
        Whether to fit from S alone.
    interval : {"wald", "profile"}
        The interval whose coverage is measured.
    level : float, default 0.95
        Its nominal coverage.
    random_seed : int or numpy.random.Generator, optional
        The same seed gives the same result with any executor and any number of workers.
    executor : concurrent.futures.Executor, optional
        Runs batches of replicates in parallel; for Dask, pass `client.get_executor()`.
    progressbar : bool, default True
        Whether to show progress in a terminal or a notebook, after two seconds.

    Examples
    --------
    >>> law = bh.HittingTimes.proportional(mu1=1, mu2=1.3, k=2, threshold=10)
    >>> study = bh.simulation_study(law, 200, 100, "proportional", random_seed=1, progressbar=False)
    >>> f"{study.summary().loc['mu2', 'mean']:.1f}"
    '1.3'
    """
    scenario = Scenario(law, variance, design_named(design), s, censor)
    n = check_count("n", n, FEWEST_ROWS)
    replicates = check_count("replicates", replicates, 2)
    check_choice("interval", interval, ("wald", "profile"))
    check_probability("level", level)
    names = _likelihood(scenario, scenario.simulate(1, 1, generator(0)), s_only)[1]
    simulated = Replicates(replicates, generator(random_seed), progressbar, executor)
    task = partial(_refit, scenario, s_only, interval, level)
    results = run_batches(task, scenario, n, simulated)

    estimates, errors, covered = (pd.DataFrame(x, columns=names) for x in results.swapaxes(0, 1))
    failed = int(estimates.isna().any(axis=1).sum())
    at_boundary = int(errors.isna().any(axis=1).sum()) - failed
    warnings = scenario.warnings(failed, replicates)
    if at_boundary:
        warnings.append(
            WarningRecord(
                Kind.BOUNDARY,
                f"{at_boundary} of {replicates} replicates ended on a boundary, with no standard "
                "error or Wald interval for that parameter.",
                "Increase n=, or use equal or proportional variances.",
            )
        )
    warn(*warnings)
    truth = {name: law.var1 / law.mu1 if name == "k" else getattr(law, name) for name in names}
    size = f"{replicates} replicates of n = {n}; {percent(level)} {interval} intervals."
    return SimulationStudy(
        estimates=estimates,
        se=errors,
        covered=covered.astype(bool),
        truth=pd.Series(truth),
        failed=failed,
        at_boundary=at_boundary,
        warnings=warnings,
        _notes=[scenario.describe(), size],
    )
