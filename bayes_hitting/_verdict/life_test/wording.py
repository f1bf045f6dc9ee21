"""What the three distributions of life say, in words."""

from ..._api.posterior import Posterior
from ..._diagnostics.fit_check import FORMULA
from ..._display import Block, Caution, Heading, number, percent
from ..._prediction.life_estimates import RELIABILITY
from ..._words import listed
from .distributions import RULED_OUT, Distributions, JointFigure


def label_of(name: str, unit: str) -> str | None:
    """Of a life or a reliability; None for any other figure."""
    if name.startswith(RELIABILITY):
        return f"Reliability at {name[len(RELIABILITY) + 1 : -1]} {unit}".rstrip()
    if name != "median" and not name.startswith("B"):
        return None
    label = f"{name.capitalize()} life"
    if unit:
        return f"{label} in {unit}"
    return label


def source_of(figure: JointFigure) -> str:
    if not figure.is_reliable:
        return "model, unreliable"
    if len(figure.each) == 1:
        return figure.source
    return f"{len(figure.each)} distributions"


def sentences(found: Distributions) -> list[Block]:
    """Which distributions count, whether the choice matters, and whether the best one fits."""
    if not found.best.figures:
        return []
    choice = " ".join(filter(None, [_which_count(found), _whether_it_matters(found)]))
    if found.check.passed:
        return [f"{choice} {_passes(found)}"]
    fault = found.check._against_formula
    if found.use is None:  # the units may be patients, and Cox's figures stand
        fault = fault or "Even the best distribution fails its fit check."
        return [choice, Caution(f"Do not rely on the model's rows. {fault}")]
    if fault:
        fault += " If those units failed by another mechanism, leave that level out."
    else:
        fault = (
            "Even the best distribution fails its fit check. Look at plots.probability for "
            "outliers, or for two ways of failing."
        )
    return [choice, Caution(f"Do not report these figures. {fault}")]


def _which_count(found: Distributions) -> str:
    kept = [candidate.name for candidate in found.plausible]
    dropped = [candidate.name for candidate in found.candidates if candidate.is_ruled_out]
    if len(kept) == 1:
        return f"The {kept[0]} distribution fits clearly better than the {listed(dropped)}."
    text = f"The model's limits allow for the {listed(kept)} distributions"
    if dropped:
        text += f"; the data rule out the {dropped[0]}"
    return f"{text}. The estimates are the {kept[0]}'s, which fits best."


def _whether_it_matters(found: Distributions) -> str:
    if len(found.plausible) == 1:
        return ""
    for name, figure in found.figures().items():
        assert isinstance(figure, JointFigure)
        if figure.depends_on_choice:
            ranked = sorted(figure.each.items(), key=lambda pair: pair[1].estimate)
            low, high = (
                f"{number(limits.estimate, 3)} if {whose}"
                for whose, limits in (ranked[0], ranked[-1])
            )
            return f"The choice matters: {name} is {low}, and {high}."
    return "The choice hardly matters here."


def _passes(found: Distributions) -> str:
    if FORMULA in found.check.table.index:
        return f"The {found.best.name} passes its fit check, and so does the formula."
    if found.fit_to_show._source.spec.covariates:
        return f"The {found.best.name} passes its fit check, which could not test the formula."
    return f"The {found.best.name} passes its fit check."


def details(found: Distributions) -> list[Block]:
    level = percent(found.level)
    if isinstance(found.best.fit, Posterior):
        kind = f"posterior medians, with {level} credible intervals"
    else:
        kind = (
            f"maximum-likelihood estimates, with {level} profile intervals widened for few events"
        )
    blocks: list[Block] = [Heading("The three distributions"), found.ranking()]
    blocks.append(
        f"One is ruled out if its log-likelihood is more than {RULED_OUT:g} below the best. Below "
        f"are {kind}."
    )
    for candidate in found.candidates:
        if candidate.figures:
            lead = f"With the {candidate.name} distribution"
            if candidate.is_ruled_out:
                lead += ", which is ruled out"
            blocks += [f"{lead}:", candidate.table()]
    if not found.best.is_own:
        blocks += [f"The fit check of the {found.best.name} distribution:", found.check.table]
    return blocks
