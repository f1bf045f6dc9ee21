"""The verdict on one screen: the conclusion, one table, and the warnings that bear on it."""

import pandas as pd

from ..._api.internals import code_of
from ..._display import Block, Caution, Code, Heading, listed, p_value
from ..._errors import counted
from ..._intervals import SIGNIFICANCE_LEVEL
from ..._nonparametric.cox import HAZARD_RATIO
from ..._nonparametric.results import ModelFreeEffect
from ..._specification.covariates import bare_name, plain_name
from ..._warnings import ABOUT_CONVERGENCE
from ..evidence import Evidence
from .account import Account, SummaryTable
from .conclusion import conclusion_in_words, reason

_MOST_WARNINGS = 3
_MOST_ROWS = 8
_LONGEST_NAME = 20  # of a user's term


def one_screen(found: Evidence, account: Account, where_the_rest_is: str) -> list[Block]:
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
    if found.may_need_richer_model:
        blocks += _advice(found)
    if account.decision.conclusion == "no_effect_seen":
        where = "the intervals show" if set(names) - {"baseline_rate"} else "the details say"
        blocks.append(f"An effect is not ruled out: {where} how large it may be.")

    gravest = [x for kind in ABOUT_CONVERGENCE for x in account.warnings if x.kind is kind][:1]
    others = [x for x in account.warnings if x.kind not in ABOUT_CONVERGENCE]
    cautions = [*gravest, *others][:_MOST_WARNINGS]
    rest = "The fits"
    if (hidden := len(found.all_warnings) - len(cautions)) > 0:
        rest += f" and {counted(hidden, 'more note')}"
    return [*blocks, *map(Caution, cautions), f"{rest} are {where_the_rest_is}."]


def _advice(found: Evidence) -> list[Block]:
    """Return the comparison that would show whether a richer model fits better."""
    remedies = {"yours": {}, **found.spec.remedies}
    if len(remedies) == 1:
        return []
    fits = [
        f"    {name!r}: {code_of(found.given_model, x)}.sample()," for name, x in remedies.items()
    ]
    return [
        Code("\n".join(["# To see if a richer model fits better:", "bh.compare({", *fits, "})"]))
    ]


def _table(table: SummaryTable, names: list[str]) -> list[Block]:
    """Return the named rows. Long terms are cut short, unless two would then look the same."""
    if not names:
        return []
    terms = {name: plain_name(bare_name(name)) for name in names}
    short = [table.labels.get(name) or _label(name, _shortened(terms[name])) for name in names]
    labels = [
        label if short.count(label) == 1 else _label(name, terms[name])
        for name, label in zip(names, short, strict=True)
    ]
    blocks: list[Block] = [pd.DataFrame([table.cells[x] for x in names], labels, table.header)]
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
