"""The power of the likelihood-ratio test, and the sample size that reaches a given power."""

import math
from concurrent.futures import Executor
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri, chndtrinc

from .._data.rows import FEWEST_ROWS, Rows
from .._designs.design import design_named
from .._display import Block, Heading, Result, format_probability, percent
from .._errors import InputError, check_count, check_probability
from .._hypotheses.likelihood_ratio import nested_fits
from .._inference.optimize.point_estimate import FLAT
from .._laws.numerics import Array, Seed, generator
from .._laws.wiener import HittingTimes
from .._prediction.replicates import Replicates
from .._warnings import Kind, WarningRecord, warn
from .scenario import Scenario, fittable, proportion_and_error, run_batches

_LARGEST_N = 100_000


class Power(Result, float):
    """The result of `power`: a float with extra attributes.

    Attributes
    ----------
    power, se : float
        The proportion of replicates that rejected, and its Monte Carlo error.
    n, replicates : int
        Rows in each data set, and the number of data sets.
    failed, at_boundary : int
        Replicates with no test, which count as not rejecting, and those with a fit on a boundary.
    warnings : list of str
        Warnings about this result.
    """

    power: float
    se: float
    n: int
    replicates: int
    failed: int
    at_boundary: int
    warnings: list[WarningRecord]
    _notes: list[str]

    def __format__(self, style: str) -> str:
        return format(float(self), style)

    def _body(self) -> list[Block]:
        return [
            Heading("Power"),
            *self._notes,
            f"With n = {self.n} the power is {format_probability(self.power, self.replicates)} "
            f"(Monte Carlo error {self.se:.1g}). Of {self.replicates} replicates, {self.failed} "
            f"failed and {self.at_boundary} ended on a boundary.",
        ]


class SampleSize(Result, int):
    """The result of `sample_size`: an int with extra attributes.

    Attributes
    ----------
    n : int
        The number of rows needed.
    se : float
        Its Monte Carlo error.
    power : Power
        The power at `n`, from a fresh simulation.
    warnings : list of str
        Warnings about this result, which are those of `power`.
    """

    n: int
    se: float
    power: Power

    def __format__(self, style: str) -> str:
        return format(int(self), style)

    def _body(self) -> list[Block]:
        needed = f"The study needs n = {self.n} (Monte Carlo error {self.se:.2g})."
        return [Heading("Sample size"), needed, *self.power._body()[1:]]


def _tests(scenario: Scenario, null: str, rows: Rows) -> Array:
    """Return each replicate's test statistic, and whether either of its fits is on a boundary."""
    spec = scenario.specification(rows)
    *fits, statistic = nested_fits(spec, spec.restricted(null, None)[0], rows)
    flat = np.any([np.linalg.eigvalsh(fit.information)[:, 0] < FLAT for fit in fits], axis=0)
    return np.column_stack([np.where(fittable(rows), statistic, np.nan), flat])


def _null(scenario: Scenario, null: str) -> tuple[int, str, bool]:
    """Return the degrees of freedom, the hypothesis in words, and whether it is true of the law."""
    spec = scenario.specification()
    smaller, hypothesis = spec.restricted(null, None)
    return spec.layout.size - smaller.layout.size, hypothesis, scenario.holds_in(smaller)


def _power(scenario: Scenario, null: str, alpha: float, simulated: Replicates, n: int) -> Power:
    check_probability("alpha", alpha)
    n = check_count("n", n, FEWEST_ROWS)
    replicates = simulated.count
    df, hypothesis, _ = _null(scenario, null)
    task = partial(_tests, scenario, null)
    statistic, flat = run_batches(task, scenario, n, simulated).T
    proportion, error = proportion_and_error(chdtrc(df, statistic) <= alpha)

    result = Power(proportion)
    result.power = float(proportion)
    result.se = float(error)
    result.n = n
    result.replicates = replicates
    result.failed = int(np.isnan(statistic).sum())
    result.at_boundary = int(flat[~np.isnan(statistic)].sum())
    result.warnings = scenario.warnings(result.failed, replicates)
    result._notes = [
        scenario.describe(),
        f"Chi-squared test at {percent(alpha)} that {hypothesis}.",
    ]
    return result


def power(
    law: HittingTimes,
    n: int = 100,
    variance: str = "free",
    *,
    null: str = "no_effect",
    alpha: float = 0.05,
    replicates: int = 1000,
    design: str = "stationary",
    s: ArrayLike | None = None,
    censor: float | None = None,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> Power:
    """Simulate how often the chi-squared likelihood-ratio test rejects.

    For a law in which the null holds, this is the test's size.

    Parameters
    ----------
    null : str
        As in `Model.likelihood_ratio_test`.
    alpha : float, default 0.05
        The level of the test.
    law, n, variance, replicates, design, s, censor, random_seed, executor, progressbar
        As in `simulation_study`.

    Examples
    --------
    >>> law = bh.HittingTimes.proportional(mu1=1, mu2=1.3, k=2, threshold=10)
    >>> bh.power(law, 200, "proportional", random_seed=1, progressbar=False) > 0.8
    True
    """
    scenario = Scenario(law, variance, design_named(design), s, censor)
    simulated = Replicates(replicates, generator(random_seed), progressbar, executor)
    result = _power(scenario, null, alpha, simulated.checked(least=2), n)
    warn(*result.warnings)
    return result


def sample_size(
    law: HittingTimes,
    power: float = 0.8,
    variance: str = "free",
    *,
    null: str = "no_effect",
    alpha: float = 0.05,
    replicates: int = 1000,
    design: str = "stationary",
    s: ArrayLike | None = None,
    censor: float | None = None,
    random_seed: Seed = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> SampleSize:
    """Find by simulation how many rows give the test a wanted `power`.

    The other arguments are those of the function `power`.

    Raises
    ------
    InputError
        If the null holds in the law, or more than 100,000 rows would be needed.

    Examples
    --------
    >>> law = bh.HittingTimes.proportional(mu1=1, mu2=1.3, k=2, threshold=10)
    >>> 50 < bh.sample_size(law, 0.8, "proportional", random_seed=1, progressbar=False) < 200
    True
    """
    scenario = Scenario(law, variance, design_named(design), s, censor)
    rng = generator(random_seed)
    if check_probability("power", power) <= check_probability("alpha", alpha):
        raise InputError(f"power= must exceed alpha={alpha:g}, the power with no effect.")
    df, hypothesis, is_true = _null(scenario, null)
    if is_true:
        raise InputError(f"In this law {hypothesis}, so no sample size gives power. Add an effect.")
    simulated = Replicates(replicates, rng, progressbar, executor).checked(least=2)
    simulate = partial(_power, scenario, null, alpha, simulated)

    def noncentrality(probability: float) -> float:
        """Return the noncentrality for a power. Being proportional to n, it gives the next n."""
        probability = np.clip(probability, 1.2 * alpha, 1 - 0.5 / replicates)
        return float(chndtrinc(chdtri(df, alpha), df, 1 - probability))

    pilot_n = _LARGEST_N
    if censor is not None or not scenario.design.at_random_moment:  # such rows are slower
        pilot_n //= 5
    pilot = (
        np.nan_to_num(_tests(scenario, null, scenario.simulate(4, pilot_n, rng))[:, 0]).mean() - df
    )
    n = noncentrality(power) * pilot_n / max(pilot, 1e-3)
    for _ in range(10):
        if n > _LARGEST_N:
            raise InputError(f"The effect is too small: it needs over {_LARGEST_N:,} rows.")
        trial = simulate(max(FEWEST_ROWS, round(n)))
        n = trial.n * np.clip(noncentrality(power) / noncentrality(trial), 0.25, 4)
        if abs(trial - power) < 3 * trial.se or trial.n == max(FEWEST_ROWS, round(n)):
            break

    result = SampleSize(max(FEWEST_ROWS, math.ceil(n)))
    result.n = int(result)
    result.power = simulate(int(result))
    result.warnings = result.power.warnings
    low, high = (noncentrality(trial + side * trial.se) for side in (-1, 1))
    result.se = float(n * (high - low) / (high + low))
    if result.power < power - 4 * result.power.se:
        result.warnings.append(
            WarningRecord(
                Kind.NOT_CONVERGED,
                "The search did not reach the wanted power.",
                "Increase replicates=.",
            )
        )
    if result.n < 30:
        result.warnings.append(
            WarningRecord(
                Kind.UNRELIABLE_TEST,
                "With so few rows the chi-squared test rejects a true null too often, which "
                "inflates its power.",
                "Check its size with power() on a law with no effect.",
            )
        )
    warn(*result.warnings)
    return result
