import os
import subprocess
import sys

import pytest


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
@pytest.mark.slow
def test_a_damaged_cache_is_compiled_again(tmp_path, damaged):
    (tmp_path / "cached.py").write_text(
        "from bayes_hitting._likelihood.compiling import Compiled\n"
        "def double(x): return 2 * x\n"
        "function = Compiled(double)\n"
        "print(function(21), sum(function.dispatcher.stats.cache_hits.values()))\n"
    )

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, tmp_path / "cached.py"], env=environment)

    run()
    (file,) = tmp_path.rglob(damaged)
    file.write_bytes(b"")
    assert [run().split() for _ in "ab"] == [[b"42", b"0"], [b"42", b"1"]]
