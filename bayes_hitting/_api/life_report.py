"""The life at a stress, as the command line adds it to a verdict."""

from .._display import cautions, without_warnings
from .._errors import InputError
from .._prediction.stresses import numeric_stresses, schedule_of
from .model import Model
from .report import Plot, Report, fields
from .verdict.result import Verdict


def checked_stresses(model: Model, at: dict[str, object]) -> dict[str, object] | None:
    """Where to report a life, if anywhere. A mistake is refused before the fit, not after it."""
    spec = model._spec
    if not spec.design.offers("life()"):
        if at:
            raise InputError("--at is for a life test in segments. Add --segments.")
        return None
    if spec.covariates and not at:
        return None
    schedule_of(spec, at)
    return at


def add_life(report: Report, verdict: Verdict, at: dict[str, object]) -> None:
    fit = verdict.posterior or verdict.estimate
    assert fit is not None
    life = fit.life(at)
    report.verdict += without_warnings(life)
    own = life.warnings[len(fit.warnings) :]
    report.after_glance += [*without_warnings(life), *cautions(own)]
    report.warnings += own
    report.record["life"] = fields(life, "mean", "quantiles", "acceleration")
    if numeric_stresses(verdict.model._spec):
        report.plots = {"Life against stress.": Plot("life", fit, at), **report.plots}
