from functools import partial

import pytest

from bayes_hitting import _progress


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    monkeypatch.setattr(_progress, "_TICK", 0.005)


def test_long_work_shows_progress(posterior, capsys):
    model = posterior.model
    for call, words in (
        (partial(posterior.check, replicates=39), "data set"),
        (partial(model.likelihood_ratio_test, None, "bootstrap", replicates=9), "data set"),
        (partial(model.bayes_factor_curve, widths=[1], random_seed=1), "width"),
        (partial(model.bayes_factor, random_seed=1), "Bayes factor"),
        (partial(model.verdict, method="mle", random_seed=1), "Verdict: testing for an effect"),
    ):
        call(progressbar=False)
        assert not capsys.readouterr().err
        call()
        assert words in capsys.readouterr().err


def test_a_call_with_no_such_argument_shows_it_only_where_someone_watches(
    posterior, capsys, monkeypatch
):
    for is_watched in (False, True):
        monkeypatch.setattr(_progress, "_is_watched", lambda answer=is_watched: answer)
        posterior.effect()
        assert ("Computing the effect" in capsys.readouterr().err) == is_watched


def test_an_error_ends_the_line(capsys):
    with pytest.raises(ZeroDivisionError), _progress.activity("failing", True):
        _ = 1 / 0
    with _progress.activity("the next", False):
        assert _progress._ACTIVITIES.get() == ["the next"]
