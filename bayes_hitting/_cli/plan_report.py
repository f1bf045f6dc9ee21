"""Add the expected failures under each plan of services to a verdict's report."""

from argparse import Namespace

from .._api.internals import specification_of
from .._api.model import Model
from .._display import Block, cautions, without_warnings
from .._errors import InputError
from .._io.report import Report
from .._maintenance.evidence import MaintenanceEvidence
from .._verdict.verdict import Verdict, evidence_of
from .inputs import numbers_from, stresses_from


def wants_plans(model: Model, options: Namespace) -> bool:
    """Return whether plans were asked for, and refuse flags that could not give them."""
    is_maintained = specification_of(model).design.structure.maintenance is not None
    if options.intervals is not None and not is_maintained:
        raise InputError("--intervals is for maintained units. Add --log or --action.")
    if options.intervals is not None and options.horizon is None:
        raise InputError("--intervals needs --horizon, the time up to which failures are counted.")
    if not is_maintained or options.horizon is None:
        return False
    if options.method in ("mle", "map"):
        raise InputError(f"--horizon needs a posterior, and --method {options.method} draws none.")
    return True


def add_plans(report: Report, verdict: Verdict, options: Namespace) -> None:
    found = evidence_of(verdict)
    assert isinstance(found, MaintenanceEvidence)
    assert found.posterior is not None
    maintenance = found.spec.design.structure.maintenance
    assert maintenance is not None
    plans = found.posterior.expected_failures(
        options.horizon,
        numbers_from(options, "intervals"),
        action=found.action if found.action in maintenance.services else None,
        at=stresses_from(options),
        level=options.level,
    )
    notes = [x for x in plans.warnings if x not in found.posterior.warnings]
    blocks = [*without_warnings(plans), *cautions(notes)]
    verdict_summary = report.summary
    assert verdict_summary is not None

    def summary(where_the_rest_is: str) -> list[Block]:
        return verdict_summary(where_the_rest_is) + blocks

    report.summary = summary
    report.details += blocks
    table = plans.table.reset_index().to_dict("records")
    report.record["expected_failures"] = {"time": plans.time, "plans": table}
