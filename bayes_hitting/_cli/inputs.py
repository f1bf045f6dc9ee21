"""From flags to a model or a law."""

import ast
import math
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from .. import datasets
from .._api.model import Model
from .._data import columns
from .._data.records import pairs_from_follow_up
from .._designs import design_named
from .._errors import InputError, shown
from .._laws.wiener import HittingTimes
from .._paths import as_path
from .._reading import formats
from .._reading.table import numbered_table
from .._specification.users_priors import prior_from_record

STANDARD_INPUT = "-"
_MODEL_FLAGS = (
    "variance",
    "design",
    "threshold",
    "drift",
    "effect",
    "noise",
    "groups",
    "time_scale",
    "leak",
    "background",
)
_SAMPLING_FLAGS = ("draws", "tune", "chains", "cores", "target_accept", "nuts_sampler")


def source_name(options: Namespace) -> str:
    if options.file == STANDARD_INPUT:
        return "standard input"
    return options.example or Path(options.file).name


def model_from(options: Namespace) -> Model:
    table = _table_from(options)
    named = {flag: getattr(options, flag) for flag in ("s", "r", "event", "event_value")}
    if options.start or options.intervention or options.end or options.unit:
        if not (options.intervention and options.end):
            raise InputError("Follow-up records need both --intervention and --end.")
        moments = {x: _moment(table, getattr(options, x)) for x in ("start", "intervention", "end")}
        settings = {flag: getattr(options, flag) for flag in ("unit", "event_value", "dayfirst")}
        table, named = pairs_from_follow_up(table, **moments, event=options.event, **settings), {}
        if table["r"].isna().any() and not design_named(options.design).keeps_early_ends:
            raise InputError("Some units ended before their intervention. Add --design scheduled.")
    settings = {flag: getattr(options, flag) for flag in _MODEL_FLAGS}
    if options.groups and not columns.has_column(table, options.groups):
        settings["groups"] = [name.strip() for name in options.groups.split(",")]
    return Model(table, **named, **settings, priors=dict(map(_prior, options.prior)))


def _table_from(options: Namespace) -> pd.DataFrame:
    if options.example:
        return datasets.motoneurone()
    if options.file == STANDARD_INPUT:
        content = formats.bytes_of_stream(sys.stdin.buffer)
    else:
        content = formats.bytes_of_file(as_path(options.file))
    reading = (options.sheet, options.encoding, options.decimal)
    return numbered_table(content, *reading, time_columns=(options.s, options.r))


def _moment(table: pd.DataFrame, text: str | None) -> Any:
    """A column's name or a date as it stands, and otherwise a number if it is one."""
    if text is None or columns.has_column(table, text):
        return text
    number = columns.to_number(text)
    return number if math.isfinite(number) else text


def _prior(text: str) -> tuple[str, Any]:
    """Parse 'mu1=LogNormal(0, 1)'. Only literals are read; nothing is evaluated."""
    head, _, arguments = text.rpartition("(")
    name, _, family = head.rpartition("=")
    try:
        call: Any = ast.parse(f"f({arguments}", mode="eval").body
        record = {
            "family": family.strip().removeprefix("pz."),
            "positional": [ast.literal_eval(node) for node in call.args],
            "parameters": {item.arg: ast.literal_eval(item.value) for item in call.keywords},
        }
        return name.strip(), prior_from_record(record)
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise InputError(
            f"--prior {shown(text)} is not understood. Give a name, a continuous PreliZ family "
            "and numbers, as in 'mu1=LogNormal(0, 1)'."
        ) from None


def sampling_from(options: Namespace) -> dict[str, Any]:
    given = {flag: getattr(options, flag) for flag in _SAMPLING_FLAGS}
    return given | {"progressbar": sys.stderr.isatty()}


def law_from(options: Namespace) -> HittingTimes:
    if (options.k is None) == (options.var1 is None) or None not in (options.k, options.var2):
        raise InputError("Give the variances either with --var1 (and --var2) or with --k.")
    if options.k is not None:
        return HittingTimes.proportional(options.mu1, options.mu2, options.k, options.threshold)
    var2 = options.var1 if options.var2 is None else options.var2
    return HittingTimes(options.mu1, options.var1, options.mu2, var2, options.threshold)
