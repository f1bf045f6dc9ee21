"""Run a command, write its files, and print what it found."""

import sys
from argparse import Namespace
from pathlib import Path
from types import ModuleType
from warnings import WarningMessage

import pandas as pd

from .._api.comparing import comparison_report
from .._api.findings import Findings, fields
from .._designs import design_named
from .._display import as_text, without_warnings
from .._errors import InputError, ResultWarning, check_count, printable
from .._laws.numerics import generator
from .._paths import writable_target, write_text
from .._studies import planning
from .._studies.plan import Plan
from .inputs import STANDARD_INPUT, law_from, model_from, sampling_from, source_name, stresses_from


def run(options: Namespace, caught: list[WarningMessage]) -> None:
    save = getattr(options, "save", None)
    _check_targets([save, options.report], getattr(options, "file", None))
    command = {"fit": fit, "compare": compare, "simulate": simulate, "power": power}
    found = command[options.command](options)
    issued = [str(warning.message) for warning in caught if warning.category is ResultWarning]
    found.warnings = list(dict.fromkeys([*issued, *map(printable, found.warnings)]))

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
        print(as_text(found.blocks()) if found.plain is None else found.plain)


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
    model, sampling = model_from(options), sampling_from(options)
    from .._api.reporting import add_life, checked_stresses, findings_of  # late, as it is slow

    at = checked_stresses(model, stresses_from(options))
    verdict = model.verdict(method=options.method, random_seed=options.seed, **sampling)
    found = findings_of(verdict, f"Fit of {source_name(options)}")
    if at is not None:
        add_life(found, verdict, at)
    return found


def compare(options: Namespace) -> Findings:
    model, title = model_from(options), f"Models for {source_name(options)}"
    return comparison_report(model, title, options.seed, sampling_from(options))


def simulate(options: Namespace) -> Findings:
    law = law_from(options)
    plan = Plan(law, "free", design_named(options.design), options.s, options.censor)
    table = plan.simulate(1, check_count("n", options.n), generator(options.seed))[0].table()
    text = table.to_csv(index=False, lineterminator="\n")
    spread = pd.DataFrame(table.describe().T)
    caption = "Simulated paths of the hidden process."
    return Findings(
        "Simulated pairs",
        details=[f"{len(table)} rows from {law}; {options.design} design.", spread],
        record={"n": len(table), **table.to_dict("list")} if options.json else {},
        figures={caption: lambda plots: plots.paths(law, 4, options.seed)},
        save=lambda path: write_text(path, text),
        plain=None if options.save else text.rstrip(),
    )


def power(options: Namespace) -> Findings:
    law = law_from(options)
    settings = fields(options, "variance", "null", "alpha", "replicates", "design", "s", "censor")
    settings |= {"random_seed": options.seed, "progressbar": sys.stderr.isatty()}
    if options.power is None:
        result = planning.power(law, options.n, **settings)
        blocks, record = without_warnings(result), {}
    else:
        size = planning.sample_size(law, options.power, **settings)
        result, blocks, record = size.power, without_warnings(size), {"n_se": size.se}
    record |= fields(result, "n", "power", "se", "replicates", "failed", "at_boundary")
    return Findings(str(blocks[0]), blocks[1:], record=record)
