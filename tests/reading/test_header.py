import pytest

import bayes_hitting as bh


@pytest.mark.parametrize("missing", ["NA", "NaN", "."])
def test_a_first_trial_with_no_spike_is_not_the_header(missing, tmp_path):
    rows = [f'"t0",{missing}', f'"t1",{missing}', *(f'"t2",0.{i}1' for i in range(9))]
    (tmp_path / "spikes.csv").write_text("\n".join(['"trial","time"', *rows]))
    table = bh.read_table(tmp_path / "spikes.csv")
    assert (list(table), len(table)) == (["trial", "time"], 11)
