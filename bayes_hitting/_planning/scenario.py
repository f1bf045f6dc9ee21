"""The scenario of a simulated study, and the running of its replicates in seeded batches."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._data.rows import Rows
from .._designs.design import Design
from .._errors import InputError, check_positive
from .._families.wiener import Wiener
from .._laws.numerics import Array, Seed, as_positive
from .._laws.wiener import PARAMETERS, HittingTimes
from .._prediction.replicates import Replicates
from .._progress import progress
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord

# Fixed, so that the batches and their seeds do not depend on who runs them.
_BATCH_REPLICATES = 250
_BATCH_ROWS = 250_000


@dataclass(frozen=True)
class Scenario:
    law: HittingTimes
    variance: str
    design: Design
    s: ArrayLike | None
    censor: float | None

    def __post_init__(self) -> None:
        if not isinstance(self.law, HittingTimes) or any(x.ndim for x in self.law._parameters):
            raise InputError("law= must be a HittingTimes with one value for each parameter.")
        if self.design.at_random_moment and self.s is not None:
            raise InputError(
                "With design='stationary' the time of intervention is random. Leave out s=, or "
                "choose another design."
            )
        times_of_intervention = as_positive("s", [] if self.s is None else self.s, or_zero=True)
        if not (self.design.at_random_moment or times_of_intervention.size):
            raise InputError(f"design={self.design.name!r} needs s, the times of intervention.")
        if self.censor is not None:
            check_positive("censor", self.censor)
            if self.design.includes_untreated and self.censor <= times_of_intervention.min():
                raise InputError(
                    "With design='scheduled', censor= counts from each unit's start, so it must be "
                    "later than the earliest s=."
                )

    @property
    def family(self) -> Wiener:
        threshold = float(self.law.threshold)
        scale = float(self.law.threshold / self.law.mu1)
        return Wiener(variance=self.variance, threshold=threshold, time_scale=scale)

    @property
    def true_logs(self) -> Array:
        return np.log([getattr(self.law, name) for name in PARAMETERS]) - self.family.log_units

    def simulate(self, count: int, n: int, rng: np.random.Generator) -> Rows:
        times_of_intervention = np.resize(
            np.asarray(0 if self.s is None else self.s, dtype=float), n
        )
        pairs = self.design.simulator.draw(
            self.law, np.broadcast_to(times_of_intervention, (count, n)), rng
        )
        return self.design.simulator.censored(pairs, self.censor or np.inf)

    def specification(self, rows: Rows | None = None) -> Specification:
        """Return the model to fit. Without rows it is good only for listing the parameters."""
        if rows is None:
            rows = self.simulate(1, 1, np.random.default_rng(0))
        return Specification(rows[0], self.design, self.family)

    def holds_in(self, spec: Specification) -> bool:
        logs = self.true_logs
        return np.allclose(spec.layout.base_logs(spec.layout.from_logs(logs)), logs, 0, 1e-9)

    def warnings(self, failed: int, replicates: int) -> list[WarningRecord]:
        warnings = []
        if not self.holds_in(self.specification()):
            fact = f"The law does not have {self.variance} variances, so the fitted model is wrong."
            warnings.append(WarningRecord(Kind.MISSPECIFIED_STUDY, fact))
        if failed:
            fact = f"{failed} of {replicates} replicates gave no fit."
            advice = "They count against the power or the coverage. Increase n= or censor=."
            warnings.append(WarningRecord(Kind.FAILED_REFITS, fact, advice))
        return warnings

    def describe(self) -> str:
        if self.censor is None:
            ending = ""
        else:
            ending = f", censored at {self.censor:g}"
        design = f"{self.design.name} design{ending}"
        return f"{self.law}; {design}; fitted with {self.variance} variances."


def fittable(rows: Rows) -> Array:
    """Return whether `Model` would accept each data set."""
    return np.logical_and(rows.event_observed.any(axis=1), rows.treated.any(axis=1))


def run_batches(
    task: Callable[[Rows], Array], scenario: Scenario, n: int, replicates: Replicates
) -> Array:
    """Stack what the task gives for each batch of data sets of n rows, in order."""
    total = replicates.count
    rng = replicates.rng
    executor = replicates.executor
    size = max(1, min(_BATCH_REPLICATES, _BATCH_ROWS // n))
    counts = [min(size, total - done) for done in range(0, total, size)]
    seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(len(counts))
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor= must be a concurrent.futures executor, or None.")
    run_batch = partial(_run_batch, task, scenario, n)
    batches: Iterator[Array]
    if executor is None:
        batches = map(run_batch, counts, seeds)
    else:
        # The base class's map needs only `submit`, and cancels the waiting batches after a failure.
        batches = Executor.map(executor, run_batch, counts, seeds)
    results = []
    with progress(total, f"studies of {n}", replicates.progressbar) as bar:
        for batch in batches:
            results.append(batch)
            bar.update(len(batch))
    return np.concatenate(results)


def _run_batch(
    task: Callable[[Rows], Array], scenario: Scenario, n: int, count: int, seed: Seed
) -> Array:
    return task(scenario.simulate(count, n, np.random.default_rng(seed)))


def proportion_and_error(hits: Array) -> tuple[Array, Array]:
    """Return a proportion over the first axis, and a standard error that is never zero."""
    shrunk = (hits.sum(axis=0) + 0.5) / (len(hits) + 1)
    return hits.mean(axis=0), np.sqrt(shrunk * (1 - shrunk) / len(hits))
