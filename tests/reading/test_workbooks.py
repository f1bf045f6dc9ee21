import datetime

import numpy as np
import openpyxl
import pytest

import bayes_hitting as bh


@pytest.mark.parametrize("style", ["h:mm:ss", "[h]:mm:ss"])
@pytest.mark.parametrize("hours", [[1, 25, 30.5, 1500], [25, 49, 1400, 1500]])
def test_durations_of_more_than_a_day(style, hours, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["s", "entered"])
    for each in hours:
        book.active.append([each / 24, datetime.datetime(2020, 1, 2, 3)])
        for cell in book.active[book.active.max_row]:
            cell.number_format = style if cell.column == 1 else "h:mm:ss"
    book.save(tmp_path / "hours.xlsx")
    table = bh.read_table(tmp_path / "hours.xlsx")
    np.testing.assert_allclose(table["s"], 3600 * np.array(hours))
    assert table["entered"][0] == datetime.datetime(2020, 1, 2, 3)
