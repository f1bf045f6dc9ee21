"""What one of the verdict's programs has to say. The report lays it out."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..._display import Block
from ..._io.report import Plot
from ..._warnings import WarningRecord
from ..decision import Decision


class SummaryTable(NamedTuple):
    """The estimates for one screen, the most important first."""

    header: list[str]
    cells: dict[str, list[str]]  # by the estimate's name
    labels: dict[str, str]  # of the rows that are not named for a formula's term


@dataclass(frozen=True, kw_only=True)
class Account:
    # The conclusion.
    decision: Decision
    cause: str  # whose effect is in question
    effect_in_words: str  # the conclusion, if that is "effect"
    reason: str = ""  # for the conclusion, if the usual one does not apply
    lead: str = ""  # a sentence that comes before the conclusion

    # One screen.
    heading: str = ""  # in place of the conclusion, if none was asked for
    caption: str = ""  # of the table
    table: SummaryTable
    comments: list[Block]
    warnings: list[WarningRecord]  # those that bear on the screen

    # The full report.
    preface: str = ""
    findings: list[Block]  # on the size of the effect
    not_ruled_out: str  # what "no effect seen" leaves open
    tables: list[Block] = field(default_factory=list)
    record: dict[str, object] = field(default_factory=dict)  # for the JSON
    plots: dict[str, Plot] = field(default_factory=dict)  # by caption
