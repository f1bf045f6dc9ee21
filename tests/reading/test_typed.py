import numpy as np
import pandas as pd
import pyreadstat

import bayes_hitting as bh


def test_spss_durations_of_more_than_a_day(tmp_path):
    seconds = pd.DataFrame({"s": [1, 25, 30.5, 100], "r": [2, 26, np.nan, 3]}) * 3600 + 10
    formats = {"s": "TIME8", "r": "DTIME23"}
    pyreadstat.write_sav(seconds, tmp_path / "hours.sav", variable_format=formats)
    np.testing.assert_array_equal(bh.read_table(tmp_path / "hours.sav"), seconds)
