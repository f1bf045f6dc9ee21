"""One distribution's mean life and acceleration factors, which the command line adds."""

from .._display import without_warnings
from .._io.report import Report, fields
from .._prediction.life import Summariser, life
from .._verdict.verdict import Verdict
from .._warnings import warn

_QUANTILES = (0.1, 0.5, 0.9)  # that the JSON always has


def add_life(report: Report, verdict: Verdict) -> None:
    """To the details and the JSON. The screen has the lives that allow for every distribution."""
    weighed = verdict._distributions
    if weighed is None or weighed.use is None:
        return
    fit = weighed.fit_to_show
    distribution = fit._source.spec.family.arguments.distribution
    shares = sorted({*_QUANTILES, *weighed.use.shares})
    found = life(Summariser(fit._source, weighed.level), weighed.use.at, None, shares)
    report.record["life"] = {
        "distribution": distribution,
        "fits": weighed.check.passed,
        **fields(found, "mean", "quantiles", "acceleration"),
    }
    if weighed.check.passed:
        report.details += without_warnings(found)


def warn_if_saving_a_ruled_out_life(verdict: Verdict) -> None:
    weighed = verdict._distributions
    if weighed is not None and weighed.own.is_ruled_out:
        warn(
            f"--save keeps the {weighed.own.name} fit, which the data rule out. To save the best "
            f"one, give --distribution {weighed.best.distribution}."
        )
