import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import refused


def test_a_raster_is_refused_with_the_way_to_convert_it(rng):
    raster = rng.poisson(0.2, (30, 100))
    for events in (
        raster,
        raster > 0,
        raster.clip(max=1).tolist(),
        raster[0],
        pd.DataFrame(raster),
    ):
        with pytest.raises(bh.InputError, match=r"raster.*np.repeat\(bin_times"):
            bh.Model.from_events(events, onset=50, window=(-50, 50))
    bins = pd.DataFrame({"time": np.tile(range(100), 30), "count": raster.ravel()})
    with refused("'count' looks like counts"):
        bh.Model.from_events(bins.assign(trial=bins.index // 100), onset=50, window=(-9, 9))


def test_kilosorts_column_of_samples_is_one_train(rng):
    samples = np.cumsum(rng.integers(100, 2000, 600)).astype(np.uint64)
    settings = {"onset": np.arange(20_000, 500_000, 30_000), "window": (-9000, 9000)}
    column, flat = (bh.Model.from_events(x, **settings) for x in (samples[:, None], samples))
    assert repr(column) == repr(flat)
