"""The lines that say what was fitted, shared by the model and its results."""

from .._specification.specification import Specification


def overview(spec: Specification) -> str:
    family = spec.family.describe()
    parts = [*spec.design.describe(spec.rows), *(family if spec.histories is None else family[1:])]
    parts += [f"{block} ~ {terms.formula}" for block, terms in spec.covariates.items()]
    if spec.groups is not None:
        parts.append(f"pooled over {spec.layout.group_count} groups of {spec.groups.name}")
    return "; ".join(parts) + "."


def legend(spec: Specification) -> str:
    parts = spec.family.legend()
    if spec.histories is not None:  # which has no before and after
        parts[0] = "mu1 is the drift and var1 the variance, and a stress multiplies both"
    text = "; ".join(parts)
    if spec.covariates:
        text += ". They hold at the covariates' means and first levels; a coefficient is the change"
        text += " in the log per unit of its column"
    return text + "."
