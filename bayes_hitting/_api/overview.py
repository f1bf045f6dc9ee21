"""The lines that say what was fitted, shared by the model and its results."""

from .._specification.specification import Specification


def overview(spec: Specification) -> str:
    rows = spec.rows
    counts = f"{rows.n} rows, {int((~rows.seen).sum())} censored"
    if not rows.reached.all():
        counts += f", {int((~rows.reached).sum())} with no intervention"
    parts = [counts, f"{spec.design.name} design", *spec.family.describe()]
    parts += [f"{block} ~ {terms.formula}" for block, terms in spec.covariates.items()]
    if spec.groups is not None:
        parts.append(f"pooled over {spec.layout.group_count} groups of {spec.groups.name}")
    return "; ".join(parts) + "."


def legend(spec: Specification) -> str:
    text = "; ".join(spec.family.legend())
    if spec.covariates:
        text += ". They hold at the covariates' means and first levels; a coefficient is the change"
        text += " in the log per unit of its column"
    return text + "."
