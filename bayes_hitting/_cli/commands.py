"""Run a command, write its files, and print what it found."""

import sys
from argparse import Namespace
from pathlib import Path
from warnings import WarningMessage

import pandas as pd

from .._display import Heading, probability
from .._errors import InputError, check_count
from .._files import replacing, writable_target
from .._front.model import compare as compare_models
from .._front.overview import overview
from .._laws.numerics import generator
from .._studies import planning
from .._studies.plan import Plan
from .fit import fields, fit
from .inputs import STANDARD_INPUT, law_from, model_from, sampling_from, source_name
from .output import Findings


def run(options: Namespace, caught: list[WarningMessage]) -> None:
    save = getattr(options, "save", None)
    _check_targets([save, options.report], getattr(options, "file", None))
    command = {"fit": fit, "compare": compare, "simulate": simulate, "power": power}
    found = command[options.command](options)
    found.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))

    page = found.page() if options.report else ""
    if save and found.save:
        found.save(save)
    if options.report:
        _write(options.report, page)
    if options.json:
        print(found.json())
        for doubt in found.warnings:
            print(f"Warning: {doubt}", file=sys.stderr)
    else:
        print(found.text() if found.plain is None else found.plain)


def _check_targets(targets: list[str | None], source: str | None) -> None:
    """Refuse a bad path before the work, not after it."""
    paths = [writable_target(target) for target in targets if target is not None]
    if source is not None and source != STANDARD_INPUT:
        paths.append(Path(source).expanduser().resolve())
    if len(set(paths)) < len(paths):
        raise InputError("--save, --report and the data must be different files.")


def _write(path: str, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def compare(options: Namespace) -> Findings:
    model = model_from(options)
    table = compare_models(model, random_seed=options.seed, **sampling_from(options))
    return Findings(
        f"Models for {source_name(options)}",
        details=[
            overview(model._spec),
            table.drop(columns=["log_evidence_se", "elpd_loo_se"]),
            "Lower aic and higher log_evidence and elpd_loo are better; pvalue tests no effect. "
            f"log_evidence has a Monte Carlo error of up to {table['log_evidence_se'].max():.1g}.",
            f"Priors with {options.variance} variances:",
            model.priors,
        ],
        verdict=[Heading("Verdict"), _ranking(table)],
        record={"n": model._spec.rows.n, "models": table},
        save=lambda path: _write(path, table.to_csv()),
    )


def _ranking(table: pd.DataFrame) -> str:
    if table["probability"].isna().any():
        return "The models cannot be ranked by their evidence; the warnings say why."
    best, evidence = table["probability"].idxmax(), table["log_evidence"]
    chance = probability(table["probability"].max())
    gain = evidence.drop("no_effect").max() - evidence["no_effect"]
    return (
        f"The most probable model is '{best}' (probability {chance}). "
        f"The log Bayes factor of the best model with an effect over no effect is {gain:.2f}. This "
        "ranks the models; 'bayes-hitting fit' checks whether one fits."
    )


def simulate(options: Namespace) -> Findings:
    law = law_from(options)
    plan = Plan(law, "free", options.design, options.s, options.censor)
    table = plan.simulate(1, check_count("n", options.n), generator(options.seed))[0].table()
    text = table.to_csv(index=False, lineterminator="\n")
    spread = pd.DataFrame(table.describe().T)
    return Findings(
        "Simulated pairs",
        details=[f"{len(table)} rows from {law}; {options.design} design.", spread],
        record={"n": len(table), **table.to_dict("list")} if options.json else {},
        figures={"Hidden paths of this law.": lambda plots: plots.paths(law, 4, options.seed)},
        save=lambda path: _write(path, text),
        plain=None if options.save else text.rstrip(),
    )


def power(options: Namespace) -> Findings:
    law = law_from(options)
    settings = fields(options, "variance", "null", "alpha", "replicates", "design", "s", "censor")
    settings |= {"random_seed": options.seed, "progressbar": sys.stderr.isatty()}
    if options.power is None:
        result = planning.power(law, options.n, **settings)
        blocks, record = result._blocks(), {}
    else:
        size = planning.sample_size(law, options.power, **settings)
        result, blocks, record = size.power, size._blocks(), {"n_se": size.se}
    record |= fields(result, "n", "power", "se", "replicates", "failed", "at_boundary")
    return Findings(str(blocks[0]), blocks[1 : len(blocks) - len(result.warnings)], record=record)
