"""One distribution's mean life and acceleration factors, which the command line adds."""

from .._api.internals import Fit, specification_of
from .._display import tables_of
from .._io.report import Report, fields
from .._prediction.life import Life
from .._verdict.life_test.evidence import LifeEvidence
from .._verdict.verdict import Verdict, evidence_of
from .._warning_kinds import Kind
from .._warnings import WarningRecord, held_back, says_misfit, warn

_QUANTILES = (0.1, 0.5, 0.9)  # always included in the JSON


def add_life(report: Report, verdict: Verdict) -> None:
    """Add one distribution's lifetime estimates to the report's details and JSON.

    They stay out of the summary, whose intervals allow for every plausible distribution.
    """
    evidence = evidence_of(verdict)
    if not isinstance(evidence, LifeEvidence) or evidence.distributions.use is None:
        return
    compared = evidence.distributions
    use = evidence.distributions.use

    def life_by(fit: Fit) -> Life:
        quantiles = sorted({*_QUANTILES, *use.probabilities})
        with held_back():  # the verdict has already issued the relevant warnings
            return fit.life(use.at, quantiles=quantiles, level=compared.level)

    # A program that reads the JSON gets the distribution that it asked for, if that one may hold.
    recorded = compared.own.fit
    if recorded is None or compared.own.is_ruled_out or says_misfit(recorded.warnings):
        recorded = compared.best_fit
    report.record["life"] = {
        "distribution": specification_of(recorded).family.arguments.distribution,
        "fits": compared.check.passed,
        **fields(life_by(recorded), "mean", "quantiles", "acceleration"),
    }
    if compared.check.passed:
        report.details += tables_of(life_by(compared.best_fit))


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
