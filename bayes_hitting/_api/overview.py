"""The lines that say what was fitted, shared by the model and its results."""

from .._specification.specification import Specification


def overview(spec: Specification) -> str:
    parts = [*spec.design.describe(spec.rows), *spec.family.describe()]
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
