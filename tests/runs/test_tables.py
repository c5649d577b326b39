import csv
import io

import pandas as pd

from vi2d.runs.tables import to_csv
from vi2d.tasks.frames import frame


def test_formulas_become_text_and_numbers_stay_numbers():
    table = pd.DataFrame({"=SUM(A1)": [-1.5, 2, 3, 4], "label": ["-1", "@x", " =1+1", 'a,"b"']})
    assert list(csv.reader(io.StringIO(to_csv(table)))) == [
        ["'=SUM(A1)", "label"],
        ["-1.5", "-1"],
        ["2.0", "'@x"],
        ["3.0", "' =1+1"],
        ["4.0", 'a,"b"'],
    ]
    assert table["label"][1] == "@x"


def test_a_channel_called_time_is_not_lost():
    assert frame([("time", [1]), ("time", [2])]).to_dict("list") == {"time": [1], "time_": [2]}
