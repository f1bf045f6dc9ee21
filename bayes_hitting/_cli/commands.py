"""Run a command, write its files, and print what it found."""

import sys
from argparse import Namespace
from pathlib import Path
from types import ModuleType
from warnings import WarningMessage

import pandas as pd

from .._api.comparison import comparison_report
from .._api.report import Plot, Report, fields
from .._designs import design_named
from .._display import as_text, cautions, without_warnings
from .._errors import InputError, ResultWarning, check_count, printable
from .._laws.numerics import generator
from .._paths import writable_target, write_text
from .._studies import power as studies
from .._studies.scenario import Scenario
from .inputs import STANDARD_INPUT, law_from, model_from, sampling_from, source_name, stresses_from


def run(options: Namespace, caught: list[WarningMessage]) -> None:
    save = getattr(options, "save", None)
    _check_targets([save, options.report], getattr(options, "file", None))
    command = {"fit": fit, "compare": compare, "simulate": simulate, "power": power}
    report = command[options.command](options)
    issued = [str(warning.message) for warning in caught if warning.category is ResultWarning]
    known = [printable(doubt) for doubt in report.warnings]
    report.warnings = list(dict.fromkeys([*issued, *known]))
    report.after_glance += cautions(doubt for doubt in report.warnings if doubt not in known)

    if options.report:
        page = report.page(_plots())
    else:
        page = ""
    if save and report.save:
        report.save(save)
    if options.report:
        write_text(options.report, page)
    if options.json:
        print(report.json())
        for doubt in report.warnings:
            print(f"Warning: {doubt}", file=sys.stderr)
    elif report.plain is not None:
        print(report.plain)
    elif report.glance is None or options.details:
        print(as_text(report.blocks()))
    else:
        print(as_text([*report.glance("shown by --details"), *report.after_glance]))


def _plots() -> ModuleType:
    import matplotlib

    matplotlib.use("Agg")
    from .. import plots

    return plots


def _check_targets(targets: list[str | None], source: str | None) -> None:
    """Refuse a bad path before the work, not after it."""
    paths = [writable_target(target) for target in targets if target is not None]
    if source is not None and source != STANDARD_INPUT:
        paths.append(Path(source).expanduser().resolve())
    if len(set(paths)) < len(paths):
        raise InputError("--save, --report and the data must be different files.")


def fit(options: Namespace) -> Report:
    if options.save and options.method in ("mle", "map"):
        raise InputError(f"--save writes a posterior, and --method {options.method} draws none.")
    model = model_from(options)
    sampling = sampling_from(options)
    # Late, as these are slow to import.
    from .._api.life_report import add_life, checked_stresses
    from .._api.verdict.result import report_on

    at = checked_stresses(model, stresses_from(options))
    verdict = model.verdict(
        method=options.method,
        horizon=options.horizon,
        term=options.term,
        random_seed=options.seed,
        **sampling,
    )
    report = report_on(verdict, f"Fit of {source_name(options)}")
    if at is not None:
        add_life(report, verdict, at)
    return report


def compare(options: Namespace) -> Report:
    model = model_from(options)
    title = f"Models for {source_name(options)}"
    return comparison_report(model, title, options.seed, sampling_from(options))


def simulate(options: Namespace) -> Report:
    law = law_from(options)
    scenario = Scenario(law, "free", design_named(options.design), options.s, options.censor)
    table = scenario.simulate(1, check_count("n", options.n), generator(options.seed))[0].table()
    text = table.to_csv(index=False, lineterminator="\n")
    spread = pd.DataFrame(table.describe().T)
    caption = "Simulated paths of the hidden process."
    return Report(
        "Simulated pairs",
        details=[f"{len(table)} rows from {law}; {options.design} design.", spread],
        record={"n": len(table), **table.to_dict("list")} if options.json else {},
        plots={caption: Plot("paths", law, 4, options.seed)},
        save=lambda path: write_text(path, text),
        plain=None if options.save else text.rstrip(),
    )


def power(options: Namespace) -> Report:
    law = law_from(options)
    settings = fields(options, "variance", "null", "alpha", "replicates", "design", "s", "censor")
    settings.update(random_seed=options.seed, progressbar=sys.stderr.isatty())
    if options.power is None:
        result = studies.power(law, options.n, **settings)
        blocks = without_warnings(result)
        record = {}
    else:
        size = studies.sample_size(law, options.power, **settings)
        result = size.power
        blocks = without_warnings(size)
        record = {"n_se": size.se}
    record |= fields(result, "n", "power", "se", "replicates", "failed", "at_boundary")
    return Report(str(blocks[0]), blocks[1:], record=record)
