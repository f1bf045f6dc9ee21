import sys
from functools import partial
from types import ModuleType

import pytest

import bayes_hitting as bh
from bayes_hitting import _progress

from .conftest import TABLE_1


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    monkeypatch.setattr(_progress, "_TICK", 0.005)


def long_calls(posterior):
    """Each with the words that its progress shows."""
    model = posterior.model
    return (
        (partial(posterior.check, replicates=39), "data set"),
        (partial(model.likelihood_ratio_test, None, "bootstrap", replicates=9), "data set"),
        (partial(model.bayes_factor_curve, widths=[1], random_seed=1), "width"),
        (partial(model.bayes_factor, random_seed=1), "Bayes factor"),
        (partial(model.verdict, method="mle", random_seed=1), "Verdict: testing for an effect"),
        (partial(bh.power, TABLE_1, 50, "free", replicates=20, random_seed=1), "studies of 50"),
    )


@pytest.mark.slow
def test_long_work_shows_progress_in_a_terminal(posterior, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for call, words in long_calls(posterior):
        call(progressbar=False)
        assert not capsys.readouterr().err
        call()
        assert words in capsys.readouterr().err
    posterior.effect()
    assert "Computing the effect" in capsys.readouterr().err


def test_a_notebook_shows_it_too(posterior, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", ModuleType("ipykernel"))
    posterior.effect()
    assert "Computing the effect" in capsys.readouterr().err


def test_a_log_or_a_pipe_gets_none(posterior, capfd):
    for call, _ in long_calls(posterior):
        call()
    posterior.effect()
    posterior.model.sample(random_seed=1)
    assert capfd.readouterr() == ("", "")


def test_an_error_ends_the_line(capsys):
    with pytest.raises(ZeroDivisionError), _progress.activity("failing", True):
        _ = 1 / 0
    with _progress.activity("the next", False):
        assert _progress._ACTIVITIES.get() == ["the next"]
