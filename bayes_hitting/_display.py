"""Results as plain text and as HTML, from one description. Users' text stays text in both."""

import html
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ._errors import line_width, printable, wrapped
from ._warnings import Kind, WarningRecord, has_kind, says_misfit


class Heading(str):
    """A section's title."""


class Caution(str):
    """A paragraph that is shown as a warning."""


class Advice(str):
    """A paragraph that is not a warning, but may name arguments that the command line rewrites."""


class Code(str):
    """Lines of Python, which are shown as they are."""


Block: TypeAlias = str | pd.DataFrame | pd.Series
# Columns in which differences matter, rather than significant digits.
_DECIMALS = {"loglik": 2, "aic": 2, "log_evidence": 2, "elpd_loo": 2, "r_hat": 3}
_NEVER_CERTAIN = {"probability": {"0": "<1e-300", "1": ">0.9999"}, "pvalue": {"0": "<1e-300"}}


def number(value: Any, digits: int = 4) -> str:
    if not isinstance(value, float | np.floating):
        return printable(value)
    if np.isnan(value):
        return "-"
    is_whole = 10 ** (digits - 1) <= abs(float(value)) < 1e7
    if is_whole:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def format_probability(value: float, draws: float = np.inf) -> str:
    """Format a probability, but never as 0.000 or 1.000, which would claim certainty.

    If it is a proportion of Monte Carlo draws, `draws` is their number.
    """
    # With no draw on one side, that side may still have a probability of 3 / draws.
    least = np.clip(3 / draws if value in (0, 1) else 0, 0.001, 0.5)
    if value < least:
        return f"below {least:.3f}"
    if value > 1 - least:
        return f"above {1 - least:.3f}"
    return number(round(value, 3), 3)


def p_value(value: float) -> str:
    if value < 1e-300:
        return "p < 1e-300"
    # Two digits could round a value to the wrong side of the usual level.
    if f"{value:.2g}" == "0.05":
        return f"p = {value:.3g}"
    return f"p = {value:.2g}"


def percent(proportion: float) -> str:
    return f"{100 * proportion:g}%"


def qualifier(model_fits: bool) -> str:
    """Return the text that marks a model-based estimate as unreliable, or "" if the model fits."""
    if model_fits:
        return ""
    return " (unreliable, as the model does not fit)"


def cautions(messages: Iterable[str]) -> list[Block]:
    return [Caution(message) for message in messages]


def _cells(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        frame = table.to_frame()
    else:
        frame = table
    cells = frame.astype(object).map(number)
    for name in _DECIMALS.keys() & set(frame.columns):
        cells[name] = ["-" if np.isnan(x) else f"{x:.{_DECIMALS[name]}f}" for x in frame[name]]
    for name in _NEVER_CERTAIN.keys() & set(frame.columns):
        cells[name] = cells[name].replace(_NEVER_CERTAIN[name])
    return cells.rename(index=number, columns=printable).rename_axis(index=None)


def as_text(blocks: Iterable[Block]) -> str:
    parts: list[str] = []
    for block in blocks:
        if isinstance(block, Code):
            parts.extend(map(printable, block.splitlines()))
        elif isinstance(block, pd.Series):
            cells = _cells(block).iloc[:, 0]
            width = max(map(len, cells.index))
            parts.append("\n".join(f"  {name:<{width}}  {cell}" for name, cell in cells.items()))
        elif isinstance(block, pd.DataFrame):
            lines = _cells(block).to_string().splitlines()
            if len(lines[0]) > line_width() - 2:  # pandas also splits a table that just fits
                lines = _cells(block).to_string(line_width=line_width() - 2).splitlines()
            # pandas ends the header with a backslash where a wide table goes on below.
            parts += ["", *(f"  {line}".removesuffix("  \\").rstrip() for line in lines), ""]
        elif isinstance(block, Heading):
            parts.append(f"\n{printable(block)}\n{'-' * len(printable(block))}")
        else:
            lead = ""
            if isinstance(block, Caution):
                lead = "Warning: "
            parts.append(wrapped(lead + printable(block)))
    return "\n".join(parts).replace("\n\n\n", "\n\n").strip("\n")


def folded(summary: str, content: str) -> str:
    """Return a collapsed HTML section that opens on a click."""
    return f"<details><summary>{html.escape(summary)}</summary>{content}</details>"


def as_html(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        if isinstance(block, Code):
            parts.append(f"<pre>{html.escape(block)}</pre>")
            continue
        if isinstance(block, pd.DataFrame | pd.Series):
            header = isinstance(block, pd.DataFrame)
            with pd.option_context("display.max_colwidth", None):
                parts.append(_cells(block).to_html(escape=True, border=0, header=header))
            continue
        text = html.escape(printable(block))
        if isinstance(block, Heading):
            parts.append(f"<h3>{text}</h3>")
        elif isinstance(block, Caution):
            style = "border-left:4px solid #d55e00;padding-left:.7em"
            parts.append(f'<p style="{style}"><strong>Warning:</strong> {text}</p>')
        else:
            parts.append(f"<p>{text}</p>")
    # The classes stop a notebook from typesetting a user's dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


class Displayed:
    """A base class that gives a result its text and notebook forms."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def _tables(self) -> list[Block]:
        """Return the part that a longer report quotes, which has no warnings."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        return as_html(self._blocks())


class Text(str):
    """A string that a notebook shows as HTML, and a prompt without quotes."""

    _html: str

    @classmethod
    def of(cls, blocks: list[Block]) -> "Text":
        text = cls(as_text(blocks))
        text._html = as_html(blocks)
        return text

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


class Result(Displayed):
    """A result that prints its `_body` and warnings, with a notice if the model does not fit."""

    warnings: list[WarningRecord]

    def _body(self) -> list[Block]:
        raise NotImplementedError

    def _tables(self) -> list[Block]:
        return self._body()

    def _mark_of_misfit(self) -> str:
        return "What follows is unreliable, because the model does not fit."

    def _blocks(self) -> list[Block]:
        return [*without_warnings(self), *cautions(self.warnings)]


def without_warnings(result: Result) -> list[Block]:
    heading, *rest = result._body()
    if has_kind(result.warnings, Kind.DISAGREEMENT):
        mark = "What follows is unreliable, because a method that needs no model disagrees."
        return [heading, mark, *rest]
    if says_misfit(result.warnings):
        return [heading, result._mark_of_misfit(), *rest]
    return [heading, *rest]


@dataclass(frozen=True)
class Words:
    cause: str = "the intervention"  # whose effect is in question
    onset: str = "intervention"  # from which a response's time is counted
    lifetimes: str = "lifetimes"  # the times from a start to an event
    units: str = "units"  # what has such a lifetime


def variable_name(name: str) -> str:
    """Return a parameter's name for PyMC and for netCDF, neither of which takes a slash."""
    return name.replace("/", "|")


def listed(names: Iterable[str]) -> str:
    """Join names as in 'a, b and c'."""
    *first, last = names
    if not first:
        return last
    return f"{', '.join(first)} and {last}"


def note_on_unit(time_unit: str | None) -> list[str]:
    """Return the sentence that names the unit of time, if it is known."""
    if time_unit is None:
        return []
    return [f"Times are in {time_unit}."]


def rate_ratio_in_words(rate_ratio: float) -> str:
    if np.isinf(rate_ratio):
        return "up from none before the onset"
    return f"{number(rate_ratio, 3)} times that before the onset"


def short_unit(time_unit: str | None) -> str:
    """Return the unit of time as a table's label gives it, or "" if it is not known."""
    return {"milliseconds": "ms", "microseconds": "µs"}.get(time_unit or "", time_unit or "")
