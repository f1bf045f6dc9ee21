"""Put the evidence on an intervention into words."""

from .._display import Block, listed, number, percent, qualifier, short_unit
from .._io.report import Plot
from .._nonparametric.arms import GAIN
from .._nonparametric.cox import HAZARD_RATIO
from .._nonparametric.results import arms_of
from .._prediction.effects import CURED, describe_effect
from .._prediction.target import Target
from .._warnings import ABOUT_CONVERGENCE, WarningRecord, without_notes
from .account import Account, SummaryTable
from .evidence import warnings_in
from .intervention import InterventionEvidence

_PAPERS_PARAMETERS = ("mu1", "var1", "mu2", "var2")


class InterventionAccount(Account):
    evidence_class = InterventionEvidence
    found: InterventionEvidence

    def effect_in_words(self) -> str:
        direction = _direction(self.found)
        if self.found.spec.design.wording.shows_cause:
            return ": ".join(filter(None, ["the intervention had an effect", direction]))
        if direction:
            return f"{direction} with the intervention than without it"
        return "the timing of events differed with the intervention"

    def table(self) -> SummaryTable:
        found = self.found
        level = percent(found.question.level)
        kind = "CI" if found.own.posterior is None else "credible"
        cells = {
            name: [
                row.model_free.in_words() if row.model_free else _mark_of_model(found, name),
                row.model.in_words() if row.model else "",
            ]
            for name, row in found.estimates.items()
            if not name.startswith(("drift[", "noise["))  # which only adjust
        }
        header = [f"estimate ({level} CI)", f"the model ({level} {kind})"]
        return SummaryTable(header, cells, self.labels())

    def labels(self) -> dict[str, str]:
        unit = short_unit(self.found.spec.time_unit)
        labels = {name: f"Proportion {name.replace('_', ' ')} it" for name in CURED}
        for name, horizon in self.found.horizons.items():
            labels[name] = f"RMST difference at {horizon:g} {unit}".rstrip()
        if unit:
            for name in self.found.features:
                labels[name] = f"{name.replace('_', ' ').capitalize()} in {unit}"
        if "effect" in self.found.spec.covariates or self.found.spec.groups is not None:
            labels["drift_ratio"] = "Mean drift ratio"
        return labels | {"peak": "Peak drift ratio"}

    def comments(self) -> list[Block]:
        found = self.found
        comments: list[Block] = [_standing_of_model(found)]
        if found.rivals:
            comments.insert(
                0,
                "Only the assumed shape tells an effect from ageing here. So the conclusion and "
                "the first column allow for each lifetime distribution that the data do not rule "
                f"out: the {listed(x.name for x in found.plausible)}.",
            )
        is_the_papers = found.spec.design.at_random_moment and found.spec.family.windows is None
        if is_the_papers and self.can_draw_fit():
            lead = "Estimates" if found.own.posterior is None else "Posterior means"
            values = found.own.fit._table.iloc[:, 0]
            pairs = ", ".join(f"{x} = {number(values[x], 3)}" for x in _PAPERS_PARAMETERS)
            comments.append(" ".join([f"{lead}: {pairs}.", *Target().describe(found.spec)]))
        return comments

    def may_need_richer_model(self) -> bool:
        return self.found.spec.identifies_effect and not self.found.model_is_reliable

    def warnings(self) -> list[WarningRecord]:
        own = self.found.own
        of_fit = own.fit.warnings
        of_effect = [x for x in warnings_in(own.effect, own.response) if x not in of_fit]
        of_model = without_notes(of_fit) + of_effect + self.warnings_of_conclusion()
        if self.found.disputed:  # the model's other faults no longer matter
            of_model = [x for x in of_model if x.kind in ABOUT_CONVERGENCE]
        return self.warnings_with_no_model() + of_model + self.found.own_warnings

    def warnings_with_no_model(self) -> list[WarningRecord]:
        found = self.found
        return found.spec.warnings() + warnings_in(found.model_free_test, found.model_free_effect)

    def findings(self) -> list[Block]:
        found = self.found
        own = found.own
        mark = qualifier(found.model_is_reliable)
        blocks: list[Block] = []
        if own.response is not None:
            blocks.append(f"Response{mark}: {own.response._sentence}")
            if not found.spec.family.is_curve:
                blocks.append(own.response.table)
        if own.effect is not None:
            blocks.append(f"Effect{mark}: {describe_effect(own.effect)}")
        elif own.response is None and self.can_draw_fit():
            blocks.append(f"Effect{mark}: {_estimated_effect(found)}")
        return blocks

    def not_ruled_out(self) -> str:
        return f"{super().not_ruled_out()} {_compatible_effects(self.found)}"

    def plots(self, verdict: object) -> dict[str, Plot]:
        found = self.found
        own = found.own
        plots = {}
        if arms_of(found.model_free_effect) is not None:
            caption = "Survival with and without the intervention, with the model's curves dashed."
            plots[caption] = Plot("survival", verdict)
        plots |= self.plots_of_response(verdict)
        if own.effect is not None:
            plots["Survival: observed, fitted and counterfactual."] = Plot("survival", own.fit)
        if own.effect is not None and own.response is None:
            plots["The effect: posterior against prior."] = Plot("effect", own.fit)
        is_profiled = own.estimate and own.estimate.converged and found.question.method != "map"
        if is_profiled and found.spec.drift_ratios == ("drift_ratio",):
            plots["The profile likelihood of the drift ratio."] = Plot("profile", own.estimate)
        plots |= super().plots(verdict)
        if self.can_draw_fit():
            plots["The data over the fitted density."] = Plot("joint", own.fit)
        return plots

    def plots_of_response(self, verdict: object) -> dict[str, Plot]:
        if self.found.own.response is None:
            return {}
        return {"The drift ratio over time.": Plot("response", self.found.own.fit)}


def _direction(found: InterventionEvidence) -> str:
    """Return the effect's direction, by Cox's hazard ratio or else by a significant time gained."""
    if (ratio := found.estimates.get(HAZARD_RATIO)) is not None:
        is_later = ratio.reported.estimate < 1
    elif (gain := found.estimates.get(GAIN)) and gain.is_reliable and gain.reported.excludes(0):
        is_later = gain.reported.estimate > 0
    else:
        return ""
    return f"events came {'later' if is_later else 'sooner'}"


def _mark_of_model(found: InterventionEvidence, name: str) -> str:
    if not found.estimates[name].is_reliable:
        return "model only, unreliable"
    if found.estimates[name].each:
        return found.estimates[name].reported.in_words()
    if name in CURED or found.horizons.get(name, 0) > found.spec.rows.r_end.max():
        return "model only, extrapolated"
    return "model only"


def _standing_of_model(found: InterventionEvidence) -> str:
    """Return what speaks against the model. No comparison can confirm it."""
    if found.disputed:
        return "The model disagrees with the data, so do not rely on its estimates."
    if not found.own.fits and found.best.fits:
        return "The given model does not fit, so rely on the first column alone."
    if not found.own.fits:
        return "The model does not fit, so do not rely on its estimates."
    return "The model passes its fit check."


def _estimated_effect(found: InterventionEvidence) -> str:
    if not found.spec.identifies_effect:
        return "It cannot be estimated, as s is 0 in every row."
    if found.spec.family.can_cure:
        return (
            "The table of estimates has the time gained. For the proportions cured, use sample()."
        )
    if "drift_ratio" not in found.estimates:
        return "There is no single estimate; see the interval of drift_ratio."
    ratio = found.estimates["drift_ratio"].model
    assert ratio is not None
    kind = "approximate credible" if found.question.method == "map" else "confidence"
    return (
        f"The drift is multiplied by {ratio.in_words()}, with a {percent(found.question.level)} "
        f"{kind} interval."
    )


def _compatible_effects(found: InterventionEvidence) -> str:
    for name in (HAZARD_RATIO, GAIN):
        if (row := found.estimates.get(name)) is not None and row.reported.has_limits:
            _, lower, upper = (number(value, 3) for value in row.reported)
            what = name.replace("_", " ") + qualifier(row.is_reliable)
            return f"They are compatible with any {what} from {lower} to {upper}."
    if found.own.response is not None:
        return "The response's table shows which effects are compatible with them."
    return "No interval for the effect could be found, so it may be large."
