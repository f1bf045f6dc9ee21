import sys
from functools import partial

import bayes_hitting as bh
from bayes_hitting import _progress

from .conftest import TABLE_1


def test_long_work_shows_progress_in_a_terminal_and_nowhere_else(posterior, capsys, monkeypatch):
    monkeypatch.setattr(_progress, "_PATIENCE", 0)
    model = posterior.model
    for call in (
        partial(posterior.check, replicates=39),
        partial(model.likelihood_ratio_test, None, "bootstrap", replicates=9),
        partial(model.bayes_factor, random_seed=1),
        partial(model.verdict, method="mle", random_seed=1),
        partial(bh.power, TABLE_1, 50, "free", replicates=20, random_seed=1),
    ):
        call()
        assert capsys.readouterr() == ("", "")
        with monkeypatch.context() as patch:
            patch.setattr(sys.stderr, "isatty", lambda: True)
            call(progressbar=False)
            assert not capsys.readouterr().err
            call()
            assert capsys.readouterr().err
