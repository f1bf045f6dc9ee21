import os

import pytest

from bayes_hitting._paths import writable_target


def test_the_probe_leaves_nothing_behind(tmp_path):
    assert writable_target(tmp_path / "fit.nc") == tmp_path.resolve() / "fit.nc"
    assert not list(tmp_path.iterdir())


def test_a_folder_that_takes_no_file_is_tried_once_on_windows_too(tmp_path, monkeypatch):
    attempts = []

    def refuse(path, *arguments, **options):
        attempts.append(path)
        assert len(attempts) == 1
        raise PermissionError(13, "Permission denied")

    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    with monkeypatch.context() as patch:
        patch.setattr("os.open", refuse)
        patch.setattr("tempfile._os", Windows())
        with pytest.raises(PermissionError, match="takes no new file"):
            writable_target(tmp_path / "fit.nc")
