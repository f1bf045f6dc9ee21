"""One distribution's mean life and acceleration factors, which the command line adds."""

from .._api.internals import draws_or_maximum_of
from .._display import tables_of
from .._io.report import Report
from .._life_tests.evidence import LifeEvidence
from .._life_tests.life import life
from .._verdict.verdict import Verdict, evidence_of
from .._warning_kinds import Kind
from .._warnings import WarningRecord, warn


def add_life(report: Report, verdict: Verdict) -> None:
    """Add the best distribution's mean life and acceleration factors to the report's details."""
    evidence = evidence_of(verdict)
    if not isinstance(evidence, LifeEvidence):
        return
    compared = evidence.distributions
    if (use := compared.use) is not None and compared.check.passed:
        best = draws_or_maximum_of(compared.best_fit)
        found = life(best, use.at, None, list(use.probabilities), compared.level)
        report.details += tables_of(found)


def warn_if_saving_a_ruled_out_distribution(verdict: Verdict) -> None:
    evidence = evidence_of(verdict)
    if isinstance(evidence, LifeEvidence) and evidence.distributions.own.is_ruled_out:
        compared = evidence.distributions
        warn(
            WarningRecord(
                Kind.DISTRIBUTION_RULED_OUT,
                f"--save keeps the {compared.own.name} fit, which the data rule out.",
                f"To save the best one, give --distribution {compared.best.distribution}.",
            )
        )
