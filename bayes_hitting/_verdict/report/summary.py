"""The verdict on one screen: the conclusion, one table, and the warnings that bear on it."""

from ..._display import Block, Caution, Heading, Lines, as_text, p_value
from ..._errors import counted
from ..._intervals import SIGNIFICANCE_LEVEL
from ..._nonparametric.hazard_ratios import HAZARD_RATIO
from ..._nonparametric.results import ModelFreeEffect
from ..._specification.covariates import bare_name, plain_name
from ..._warning_kinds import ABOUT_CONVERGENCE, Results
from ..._warnings import WarningRecord
from ..._words import listed
from ..evidence import Evidence
from .account import Account, SummaryTable
from .conclusion import conclusion_in_words, reason

MOST_LINES = 25
_MOST_WARNINGS = 3
_MOST_ROWS = 8
_LONGEST_NAME = 20  # of a user's term


def one_screen(
    found: Evidence, account: Account, where_the_rest_is: str, where_richer_is: str
) -> list[Block]:
    size = found.spec.design.wording.describe_size(found.spec.rows)
    if account.heading:
        blocks: list[Block] = [Heading(f"Verdict: {account.heading}"), f"{size}."]
    else:
        why = reason(found, account, with_hazard_ratio=False)
        blocks = [Heading(f"Verdict: {conclusion_in_words(account)}"), f"{size}; {why}."]
    if account.caption:
        blocks.append(account.caption)

    names = list(account.table.cells)[:_MOST_ROWS]
    blocks += _table(account.table, names)
    blocks += _proportional_hazards(found.model_free_effect, names)
    blocks += account.comments
    if found.richer_search is not None and found.spec.richer_families():
        blocks.append(f"To look for a richer model, see {where_richer_is}.")
    if account.decision.conclusion == "no_effect_seen":
        where = "the intervals show" if set(names) - {"baseline_rate"} else "the details say"
        blocks.append(f"An effect is not ruled out: {where} how large it may be.")

    # The gravest warning about convergence is always shown. The others give way if room is short.
    gravest = [x for kind in ABOUT_CONVERGENCE for x in account.warnings if x.kind is kind][:1]
    others = [x for x in account.warnings if x.kind not in ABOUT_CONVERGENCE]
    blocks += map(Caution, gravest)
    groups = _merged(others)[: _MOST_WARNINGS - len(gravest)]
    total = len(found.all_warnings) - len(gravest)
    return _with_warnings_that_fit(blocks, groups, total, where_the_rest_is)


def _table(table: SummaryTable, names: list[str]) -> list[Block]:
    """Return the named rows. Long terms are cut short, unless two would then look the same."""
    if not names:
        return []
    terms = {name: plain_name(bare_name(name)) for name in names}
    short = [table.labels.get(name) or _label(name, _shortened(terms[name])) for name in names]
    rows = [
        [label if short.count(label) == 1 else _label(name, terms[name]), *table.cells[name]]
        for name, label in zip(names, short, strict=True)
    ]
    blocks: list[Block] = [Lines(["", *table.header], rows)]
    if hidden := len(table.cells) - len(names):
        blocks.append(f"The table goes on for {counted(hidden, 'row')} in the details.")
    return blocks


def _shortened(term: str) -> str:
    if len(term) <= _LONGEST_NAME:
        return term
    return f"{term[: _LONGEST_NAME // 2 - 1]}..{term[1 - _LONGEST_NAME // 2 :]}"


def _label(name: str, term: str) -> str:
    kind = name.partition("[")[0]
    if kind == HAZARD_RATIO:
        return f"Hazard ratio, {term or 'Cox'}"
    if term:
        return f"{kind}[{term}]"
    return kind.replace("_", " ").capitalize()


def _proportional_hazards(effect: ModelFreeEffect | None, shown: list[str]) -> list[Block]:
    if effect is None or effect.proportional_hazards is None:
        return []
    failing = [
        f"{plain_name(bare_name(str(name))) or 'the intervention'} ({p_value(pvalue)})"
        for name, pvalue in effect.proportional_hazards.items()
        if pvalue <= SIGNIFICANCE_LEVEL and name in shown
    ]
    if not failing:
        return []
    return [
        f"The hazards are not proportional for {listed(failing)}, so "
        f"{'that ratio is an average' if len(failing) == 1 else 'those ratios are averages'} "
        "over time."
    ]


def _merged(warnings: list[WarningRecord]) -> list[list[WarningRecord]]:
    """Group the warnings that bear on the same results, with the sampler's first."""
    groups: dict[Results, list[WarningRecord]] = {}
    for warning in sorted(warnings, key=lambda warning: warning.bears_on != Results.OF_DRAWS):
        groups.setdefault(warning.bears_on, []).append(warning)
    return list(groups.values())


def _with_warnings_that_fit(
    blocks: list[Block], groups: list[list[WarningRecord]], total: int, where_the_rest_is: str
) -> list[Block]:
    """Add the warnings with their advice if there is room, else without it, else fewer of them."""
    groups = [list(group) for group in groups]
    with_advice = True
    while True:
        cautions = []
        for *earlier, last in groups:
            ending = last if with_advice else last.fact
            cautions.append(Caution(" ".join([*(x.fact for x in earlier), ending])))
        rest = "The fits"
        if (hidden := total - sum(map(len, groups))) > 0:
            rest += f" and {counted(hidden, 'more note')}"
        screen = [*blocks, *cautions, f"{rest} are {where_the_rest_is}."]
        if not groups or len(as_text(screen).splitlines()) <= MOST_LINES:
            return screen
        if with_advice:
            with_advice = False
            continue
        # Shorten the longest group, and the last of those first.
        max(reversed(groups), key=len).pop()
        groups = [group for group in groups if group]
