"""Run a command, write its files, and print what it found."""

import sys
from argparse import Namespace
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from warnings import WarningMessage

import pandas as pd

from .._designs.design import design_named
from .._display import Advice, Block, Caution, Code, as_text, cautions, without_warnings
from .._errors import InputError, ResultWarning, check_count, printable
from .._io.report import Plot, Report, fields
from .._laws.numerics import generator
from .._paths import writable_target, write_text
from .._planning import power as studies
from .._planning.scenario import Scenario
from .._spike_trains.screen_report import screen_report
from .flags import with_flags
from .inputs import (
    STANDARD_INPUT,
    law_from,
    model_from,
    numbers_from,
    sampling_from,
    screen_from,
    source_name,
    stresses_from,
)

_FOR_MISFIT = "--details names the richer models to try."


def run(options: Namespace, caught: list[WarningMessage]) -> None:
    save = getattr(options, "save", None)
    for source in ("file", "trials"):
        _check_targets([save, options.report], getattr(options, source, None))
    commands = {command.__name__: command for command in (fit, compare, screen, simulate, power)}
    report = _for_command_line(commands[options.command](options), caught, vars(options))

    try:
        if save and report.save:
            report.save(save)
        if options.report:
            write_text(options.report, report.page(_plots()))
    finally:  # a full disk must not cost the answer too
        _print(report, options)


def _print(report: Report, options: Namespace) -> None:
    if options.json or report.plain is not None:
        print(report.json() if options.json else report.plain)
        for warning in report.warnings:
            print(f"Warning: {warning}", file=sys.stderr)
    elif report.summary is None or options.details:
        print(as_text(report.blocks()))
    else:
        print(as_text(report.summary("shown by --details")))


def _for_command_line(
    report: Report, caught: list[WarningMessage], options: Collection[str]
) -> Report:
    """Return the report with the warnings that were issued meanwhile, and flags for arguments."""
    issued = [str(warning.message) for warning in caught if warning.category is ResultWarning]
    known = [printable(warning) for warning in report.warnings]
    warnings = list(dict.fromkeys([*issued, *known]))
    others = cautions(warning for warning in warnings if warning not in known)

    def summary(where_the_rest_is: str) -> list[Block]:
        assert report.summary is not None
        blocks = [
            _FOR_MISFIT if isinstance(x, Code) else x for x in report.summary(where_the_rest_is)
        ]
        return _blocks_with_flags(blocks + others, options)

    return replace(
        report,
        verdict=_blocks_with_flags(report.verdict, options),
        summary=None if report.summary is None else summary,
        warnings=[with_flags(warning, options) for warning in warnings],
    )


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
    # Imported late because it is slow to load.
    from . import reports

    has_plans = reports.wants_plans(model, options)
    verdict = model.verdict(
        method=options.method,
        horizon=None if has_plans else options.horizon,
        level=options.level,
        term=options.term,
        at=None if has_plans else stresses_from(options) or None,
        quantiles=numbers_from(options, "quantiles"),
        times=numbers_from(options, "times"),
        random_seed=options.seed,
        **sampling_from(options),
    )
    report = verdict._report(f"Fit of {source_name(options)}")
    reports.add_life(report, verdict, is_saved=bool(options.save))
    if has_plans:
        reports.add_plans(report, verdict, options)
    return report


def compare(options: Namespace) -> Report:
    model = model_from(options)
    from . import reports

    return reports.comparison(model, options)


def screen(options: Namespace) -> Report:
    title = f"Screen of {source_name(options)}"
    return screen_report(screen_from(options), title, is_saved=bool(options.save))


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
    settings.update(random_seed=options.seed)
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


def _blocks_with_flags(blocks: Iterable[Block], options: Collection[str]) -> list[Block]:
    """Rewrite those blocks that give advice. The others may hold the user's labels, as in arm=2."""
    return [
        type(block)(with_flags(block, options)) if isinstance(block, Caution | Advice) else block
        for block in blocks
    ]
