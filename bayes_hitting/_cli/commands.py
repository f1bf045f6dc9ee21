"""Run a command, write its files, and print what it found."""

import sys
from argparse import Namespace
from pathlib import Path
from types import ModuleType
from warnings import WarningMessage

import pandas as pd

from .._api.findings import Findings
from .._api.reports import comparison_report, fields, fit_report
from .._designs import design_named
from .._display import blocks_of
from .._errors import InputError, ResultWarning, check_count
from .._laws.numerics import generator
from .._paths import writable_target, write_text
from .._studies import planning
from .._studies.plan import Plan
from .inputs import STANDARD_INPUT, law_from, model_from, sampling_from, source_name


def run(options: Namespace, caught: list[WarningMessage]) -> None:
    save = getattr(options, "save", None)
    _check_targets([save, options.report], getattr(options, "file", None))
    command = {"fit": fit, "compare": compare, "simulate": simulate, "power": power}
    found = command[options.command](options)
    found.warnings = list(
        dict.fromkeys(str(x.message) for x in caught if x.category is ResultWarning)
    )

    page = found.page(_plots()) if options.report else ""
    if save and found.save:
        found.save(save)
    if options.report:
        write_text(options.report, page)
    if options.json:
        print(found.json())
        for doubt in found.warnings:
            print(f"Warning: {doubt}", file=sys.stderr)
    else:
        print(found.text() if found.plain is None else found.plain)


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


def fit(options: Namespace) -> Findings:
    if options.save and options.method in ("mle", "map"):
        raise InputError(f"--save writes a posterior, and --method {options.method} draws none.")
    model, title = model_from(options), f"Fit of {source_name(options)}"
    return fit_report(model, title, options.method, options.seed, sampling_from(options))


def compare(options: Namespace) -> Findings:
    model, title = model_from(options), f"Models for {source_name(options)}"
    return comparison_report(model, title, options.seed, sampling_from(options))


def simulate(options: Namespace) -> Findings:
    law = law_from(options)
    plan = Plan(law, "free", design_named(options.design), options.s, options.censor)
    table = plan.simulate(1, check_count("n", options.n), generator(options.seed))[0].table()
    text = table.to_csv(index=False, lineterminator="\n")
    spread = pd.DataFrame(table.describe().T)
    return Findings(
        "Simulated pairs",
        details=[f"{len(table)} rows from {law}; {options.design} design.", spread],
        record={"n": len(table), **table.to_dict("list")} if options.json else {},
        figures={"Hidden paths of this law.": lambda plots: plots.paths(law, 4, options.seed)},
        save=lambda path: write_text(path, text),
        plain=None if options.save else text.rstrip(),
    )


def power(options: Namespace) -> Findings:
    law = law_from(options)
    settings = fields(options, "variance", "null", "alpha", "replicates", "design", "s", "censor")
    settings |= {"random_seed": options.seed, "progressbar": sys.stderr.isatty()}
    if options.power is None:
        result = planning.power(law, options.n, **settings)
        blocks, record = blocks_of(result), {}
    else:
        size = planning.sample_size(law, options.power, **settings)
        result, blocks, record = size.power, blocks_of(size), {"n_se": size.se}
    record |= fields(result, "n", "power", "se", "replicates", "failed", "at_boundary")
    return Findings(str(blocks[0]), blocks[1 : len(blocks) - len(result.warnings)], record=record)
