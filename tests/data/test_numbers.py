"""What a whole column says about its numbers."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from vi2d.data import DataConfig, read_table
from vi2d.errors import UserError

NAN = np.nan
SALES = [1833, 1450, 989, 1521, 1776, 1393, 870, 1596, 1204, 1100]


def read(write, cells, separator="\t", name="x"):
    rows = [f'2024-01-{day:02}{separator}"{cell}"' for day, cell in enumerate(cells, 1)]
    path = write("\n".join([f"date{separator}{name}", *rows]))
    return read_table(path, DataConfig(), regular=False)[0].values[:, 0]


@pytest.mark.parametrize("separator", "\t;,")
@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("unit", ["", " €"])
def test_a_mark_beside_numbers_just_under_1000_parts_thousands(write, separator, mark, unit):
    assert read(write, [f"{n:,}{unit}".replace(",", mark) for n in SALES], separator).tolist() == SALES


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.833", "1.450", "2", "999"] * 3, [1.833, 1.45, 2, 999] * 3),
        (["57.32K", "1.2M", "950", "2B", "-3k"], [57_320, 1_200_000, 950, 2e9, -3000]),
        (["57,32K", "1,2 M"], [57_320, 1_200_000]),
        (["57.32K", "12.01K"], [57_320, 12_010]),
        (["$1.5M", "$900K", "($2K)"], [1_500_000, 900_000, -2000]),
        (["$1,200", "$3,400"], [1200, 3400]),
        (["USD 5.5", "USD 6"], [5.5, 6]),
        (["5 m", "6.5 m"], [5, 6.5]),
        (["21.5°C", "-3°C", "NA"], [21.5, -3, NAN]),
        (["1", "Not Available", "***", "no data", ":", "n.d.", "2"], [1, NAN, NAN, NAN, NAN, NAN, 2]),
        (["Not Available"] * 20 + ["2"], [NAN] * 20 + [2]),
        (["1", "closed", "2"] * 3, [1, NAN, 2] * 3),
        (["1.5", "2.5*", "3.5 p", "4", "5"], [1.5, 2.5, 3.5, 4, 5]),
    ],
)
def test_a_column_is_read_as_a_person_would(write, cells, values):
    assert_array_equal(read(write, cells), values)


def test_a_temperature_in_k_is_not_in_thousands(write):
    assert read(write, ["293.1K", "294K"], name="air_temp").tolist() == [293.1, 294]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1.596", "989"], "data.decimal"),
        (["1.596 €", "1.721 €"], "data.decimal"),
        (["5 kg", "700", "6"], "'5 kg' is not a number"),
        (["5 m", "700", "6"], "'5 m' is not a number"),
    ],
)
def test_what_stays_in_doubt_is_refused(write, cells, message):
    with pytest.raises(UserError, match=message):
        read(write, cells)
