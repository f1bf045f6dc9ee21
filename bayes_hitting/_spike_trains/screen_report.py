"""A screen as the command line reports it."""

import pandas as pd

from .._display import Block, Heading
from .._errors import counted, printable, wrapped
from .._intervals import SIGNIFICANCE_LEVEL
from .._io.report import Plot, Report
from .._paths import write_text

_STARTS_A_FORMULA = ("=", "+", "-", "@")


def screen_report(table: pd.DataFrame, title: str, is_saved: bool) -> Report:
    """Return the report of a screen, which prints the CSV table, or a summary if that is saved."""
    flat = table.reset_index(allow_duplicates=True)
    text = flat.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
    summary: list[Block] = [Heading(title), _summary(table)]
    named = table.set_axis([", ".join(map(str, key)) for key in table.index.to_frame().to_numpy()])
    plots = {}
    if not _is_by_phase(table):
        plots["The responses, sorted by latency."] = Plot("population", table)
        plots["The rates over time."] = Plot(
            "population", table, SIGNIFICANCE_LEVEL, None, "heatmap"
        )
    return Report(
        title,
        verdict=summary,
        details=[named],
        record={"rows": flat.astype(object).map(_as_json).to_dict("records")},
        plots=plots,
        save=lambda path: write_text(path, text),
        plain=wrapped(_summary(table)) if is_saved else text.rstrip(),
    )


def _as_text(cell: object) -> object:
    """Escape a cell that a spreadsheet would otherwise run as a formula."""
    if not isinstance(cell, str):
        return cell
    if cell.lstrip().startswith(_STARTS_A_FORMULA) and pd.isna(pd.to_numeric(cell, "coerce")):
        return f"'{printable(cell)}"
    return printable(cell)


def _as_json(cell: object) -> object:
    return cell if isinstance(cell, int | float) else str(cell)


def _is_by_phase(table: pd.DataFrame) -> bool:
    return "start" in table


def _summary(table: pd.DataFrame) -> str:
    if _is_by_phase(table):
        responses = int((table.index.get_level_values(-1) == 1).sum())
        return (
            f"{counted(len(table), 'phase')} in {counted(responses, 'response')}, each with a "
            f"p-value of at most {SIGNIFICANCE_LEVEL:g}."
        )
    has_conditions = "qvalue_difference" in table
    names = table.index.droplevel(-1) if has_conditions else table.index
    units = table.groupby(names.factorize()[0])
    responding = int((units["qvalue"].min() <= SIGNIFICANCE_LEVEL).sum())
    text = f"Of {counted(units.ngroups, 'unit')}, {responding} responded"
    if has_conditions:
        differing = int((units["qvalue_difference"].min() <= SIGNIFICANCE_LEVEL).sum())
        text += f" in some condition, and {differing} told the conditions apart"
    text += f", at a false discovery rate of {SIGNIFICANCE_LEVEL:.0%}."
    if noted := int((table["note"] != "").sum()):
        text += f" See the note column for {counted(noted, 'row')} of {len(table)}."
    return text
