import json
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._warnings import (
    Kind,
    WarningRecord,
    marked,
    restored_warning,
)

from .conftest import censor, of_kind, sample, warnings_allowed


@pytest.fixture(scope="module")
def data(pairs):
    columns = {"arm": ["a", "b", "c"] * 20, "age": np.arange(60.0)}
    return censor(pairs[:60], 80).assign(**columns)[["age", "r", "arm", "event", "s"]]


def test_a_warning_about_the_input_stays_with_every_result(data, tmp_path):
    table = data.assign(event=data.event.where(data.event == 1, 2 * (data.index % 2)))
    with warnings_allowed():
        model = bh.Model(table, event_value=1)
        posterior = sample(model, draws=100)
        posterior.save(tmp_path / "fit.nc")
        kept = [
            model.mle().warnings,
            model.likelihood_ratio_test().warnings,
            model.bayes_factor(draws=100).warnings,
            model.bayes_factor_curve(widths=[1], draws=100).attrs["warnings"],
            bh.compare(model, draws=100).attrs["warnings"],
            posterior.effect().warnings,
            posterior.predict(1).warnings,
            posterior.check(replicates=39).warnings,
            bh.load(tmp_path / "fit.nc").warnings,
        ]
    assert all(warnings[0].kind == "competing_events" for warnings in kept)


def test_a_result_carries_its_datas_warnings_and_its_own_as_strings(pairs):
    table = pairs[:40].assign(age=[*range(39), 999])
    with warnings_allowed():
        model = bh.Model(table, drift="age")
        verdict = model.verdict(draws=100, random_seed=1)
        free = model.model_free_test()
    assert [x.kind for x in free.warnings] == ["covariate_outlier"]
    assert {"covariate_outlier", "low_ess"} <= {x.kind for x in verdict.warnings}
    assert not of_kind("low_ess", verdict.estimate)

    again = pickle.loads(pickle.dumps(verdict.warnings))
    assert [(x, vars(x)) for x in again] == [(x, vars(x)) for x in verdict.warnings]
    assert json.loads(json.dumps(verdict.warnings)) == verdict.warnings


def test_saving_keeps_the_kinds_and_leaves_a_note_a_note(tmp_path):
    """Everyone enters a little late, and the lives are too regular at one end."""
    lives = np.append(np.linspace(90, 100, 30), np.linspace(100, 400, 30))
    table = pd.DataFrame({"unit": range(60), "start": 1.0, "stop": lives})
    posterior = sample(bh.Model.from_segments(table))
    mark = WarningRecord(Kind.DISAGREEMENT, "It disagrees.", "Do not rely on it.", is_note=True)
    marked(posterior, mark).save(tmp_path / "fit.nc")
    again = bh.load(tmp_path / "fit.nc")  # here a warning would be an error
    assert of_kind("disagreement", again)[0].is_note
    assert [vars(x) for x in again.warnings] == [vars(x) for x in (*posterior.warnings, mark)]


def test_a_bare_text_or_a_kind_of_a_later_release_is_unclassified():
    later = {"kind": "new", "fact": "A.", "advice": "B.", "is_note": True}
    for saved in ("A. B.", later):
        assert (restored_warning(saved), restored_warning(saved).kind) == ("A. B.", "unclassified")


def test_every_kind_is_used_and_in_the_manual():
    page = Path(__file__).parents[1] / "docs" / "reference" / "warnings.md"
    documented = re.findall(r"`(\w+)`", page.read_text(encoding="utf-8"))
    sources = (file.read_text(encoding="utf-8") for file in Path(bh.__file__).parent.rglob("*.py"))
    used = re.findall(r"\bKind\.(\w+)", "".join(sources))
    assert [kind for kind in Kind if kind not in documented or kind.name not in used] == []


def test_a_warning_is_issued_once():
    model = bh.Model(bh.datasets.light_bulbs())
    with pytest.warns(bh.ResultWarning) as issued:
        table = bh.compare({"free": model.mle()})
    kinds = [x.message.kind for x in issued]
    assert kinds == list(dict.fromkeys(kinds)) == [x.kind for x in table.attrs["warnings"]]
