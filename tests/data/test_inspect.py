import subprocess
import sys

import pytest

from vi2d.cli import main
from vi2d.cli.display import plain_console

SHOPS = "day,shop,sales,note\n" + "".join(
    f"2024-01-0{day},{shop},{day}.5K,fine\n" for shop in "ab" for day in (1, 2, 3, 5)
)


def test_it_says_what_was_understood_and_which_key_changes_it_without_torch(write):
    code = "import sys; from vi2d.cli import main; main(sys.argv[1:]); assert 'torch' not in sys.modules"
    said = subprocess.check_output([sys.executable, "-c", code, "inspect", write(SHOPS)], text=True)
    for line in (
        "Series id: 'shop', with 2 values  [data.id]",
        "Time: 'day', from 2024-01-01 00:00:00 to 2024-01-05 00:00:00  [data.time]",
        "Step: D  [data.step]",
        "Gaps: 2  [data.step]",
        "Text columns left out: 'note'",
        "sales  1500 to 5500, 2 missing",
    ):
        assert line in said


@pytest.mark.parametrize(
    ("text", "words", "status", "shown"),
    [
        (SHOPS, ["data.step=W", "data.aggregate=sum"], 0, "sales  13000 to 13000"),
        (SHOPS, ["--as", "rows"], 0, "side by side"),
        ("id,x,label\n1,1,a\n1,2,a\n2,1,b\n2,3,b\n", ["--as", "cases"], 0, "Classes: 'a', 'b'"),
        ("date,x\n" + "2024-01-01,1\n2024-01-02,2\n" * 20, [], 0, "A forecast would stop"),
        (SHOPS, ["data.tim=day"], 2, "Did you mean 'data.time'"),
        (SHOPS, ["data.sheet=x"], 2, "no effect"),
        ("", [], 2, "is empty"),
    ],
)
def test_keys_and_views(write, capsys, text, words, status, shown):
    assert main(["inspect", write(text), *words]) == status
    assert shown in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("last_units", "keys", "is_said"), [("", [], True), ("", ["data.known=[price]"], False), ("7", [], False)]
)
def test_rows_of_planned_inputs_ask_for_data_known(write, capsys, last_units, keys, is_said):
    rows = "".join(f"2024-01-0{day},{day if day < 6 else last_units},2.{day}\n" for day in range(1, 9))
    assert main(["inspect", write(f"day,units,price\n{rows}"), *keys]) == 0
    assert ('known ahead: "data.known=[price]"' in capsys.readouterr().out) == is_said


def test_a_colour_code_in_a_name_never_reaches_the_terminal(write, capsys):
    path = write("t,\x1b[31mload\n1,2\n2,3\n")
    assert (main(["inspect", path]), main(["inspect", path, "data.time=price"])) == (0, 2)
    plain_console().print("\x1b[31mload")
    said = "".join(capsys.readouterr())
    assert ("\x1b" in said, said.count(r"\x1b[31mload")) == (False, 4)


@pytest.mark.parametrize("row", ["{0}~2~3", "2024-01-0{0} 00:00~2.5~3"])
def test_an_unknown_separator_is_refused_with_its_key(row, tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text("\n".join(["time~a~b", *map(row.format, range(1, 9))]))
    assert main(["inspect", str(path)]) == 2
    assert "as data.separator." in capsys.readouterr().err
    assert main(["inspect", str(path), "data.separator=~"]) == 0


def test_cases_of_one_length_say_so_and_point_text_to_the_label(tmp_path, capsys):
    rows = [f"c{case},{step % 3}.5,{'ab'[case % 2]}" for case in range(4) for step in range(6)]
    (path := tmp_path / "a.csv").write_text("\n".join(["part,force,grade", *rows]))
    assert main(["inspect", str(path), "--as", "cases", "data.id=part"]) == 0
    printed = capsys.readouterr().out
    assert "4 cases of 6 steps" in printed
    assert "'grade'  [data.label]" in printed
