"""Parse a formula into its terms, with formulaic, and name their coefficients."""

import re
from collections.abc import Mapping
from typing import Any

from .._errors import InputError, shown
from .expressions import KEYWORD_MARK, Expression, marked, respelt


def parsed_terms(block: str, formula: Any) -> list[Any]:
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser.types import Factor, Term

    example = (
        "Write one such as 'dose + C(site)', with `backticks` around a name that has spaces or is "
        "a keyword of Python."
    )
    if not isinstance(formula, str):
        raise InputError(f"{block}= must be a formula string, not {shown(formula)}. {example}")
    if len(formula) > 2000 or formula.count("*") + formula.count("^") > 12:
        raise InputError(f"{block}={shown(formula)} is too long. Compute its columns beforehand.")
    if pooled := re.search(r"\|\s*([^()|]+?)\s*\)", re.sub("`.*?`", "column", formula)):
        raise InputError(
            f"{block}={shown(formula)} has a random effect, which a formula does not take. Leave "
            f"it out, and give groups={shown(pooled[1])}."
        )
    try:
        parsed = Formula(marked(formula))
        typed = {theirs: text for text, theirs in respelt(formula).items()}
    except (FormulaicError, SyntaxError, ValueError, KeyError, AttributeError, RecursionError):
        raise InputError(f"{block}={shown(formula)} is not a valid formula. {example}") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError(f"{block}={shown(formula)} must have a right-hand side only. {example}")
    terms = [term for term in parsed if str(term) != "1"]
    if len(terms) == len(parsed):
        raise InputError(
            f"{block}={shown(formula)} removes the intercept, but the base parameters are the "
            "intercept. Take out the '0 +' or '- 1'."
        )
    if not terms:
        raise InputError(f"{block}={shown(formula)} names no column. Leave {block}= out instead.")

    def unmarked(factor: Any) -> Any:
        text = factor.expr.replace(KEYWORD_MARK, "")
        return Factor(typed.get(text, text), eval_method=factor.eval_method)

    return [Term([unmarked(factor) for factor in term.factors]) for term in terms]


def refuse_ignored_operators(block: str, formula: str) -> None:
    """Refuse arithmetic that a formula reads as an operation on terms, and so ignores."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = list(tokenize(formula))
    texts = [token.token for token in tokens]
    meant = []
    for i, (left, operator, right) in enumerate(zip(texts, texts[1:], texts[2:], strict=False)):
        if left == ")" and i >= 2 and texts[i - 2] == "(":
            left = texts[i - 1]
        if operator in ("^", "**") and left != ")":
            meant.append(f"I({left}**{right})")
        elif operator in ("*", ":") and left == right:
            meant.append(f"I({left}**2)")
        elif operator == "-" and right != "(" and right not in texts[: i + 1]:
            meant.append(f"I({left} - {right})")
    if meant:
        raise InputError(
            f"Part of {block}={shown(formula)} has no effect, because operators in a formula "
            f"combine terms and do no arithmetic. Write {meant[0]}, or leave that part out."
        )


def formula_columns(formulas: Mapping[str, Any]) -> list[str]:
    parsed = (parsed_terms(block, text) for block, text in formulas.items() if text is not None)
    return [name for terms in parsed for name in columns_in(terms)]


def columns_in(terms: list[Any]) -> list[str]:
    return list(dict.fromkeys(name for factor in expressions_in(terms) for name in factor.columns))


def expressions_in(terms: list[Any]) -> list[Expression]:
    sources = {factor.expr: factor for term in terms for factor in term.factors}
    return [Expression(text, x.eval_method == x.EvalMethod.LOOKUP) for text, x in sources.items()]


def bare_name(coefficient: str) -> str:
    """Strip the block from a coefficient's name: 'drift[age]' becomes 'age'."""
    return coefficient.partition("[")[2][:-1]


def plain_name(bare: str) -> str:
    """Simplify formulaic's name for a level: 'C(sex)[T.m]' becomes 'sex=m'."""
    return re.sub(r"(?:\bC\((\w+)\))?\[T\.(.*?)\](?=:|$)", r"\1=\2", bare)
