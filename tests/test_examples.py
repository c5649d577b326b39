import pandas as pd

from vi2d.cli import main

NAMES = ["pump.csv", "pump_today.csv", "sales.csv"]


def test_it_writes_the_same_simulated_files_anywhere(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert (main(["examples"]), main(["examples", "new/folder"])) == (0, 0)
    assert "simulated" in capsys.readouterr().out
    for name in NAMES:
        assert (tmp_path / name).read_bytes() == (tmp_path / "new/folder" / name).read_bytes()


def test_today_follows_the_history_and_every_store_has_a_plan(tmp_path):
    main(["examples", str(tmp_path)])
    history, today, sales = (pd.read_csv(tmp_path / name, parse_dates=[0]) for name in NAMES)
    assert today["time"].iloc[0] - history["time"].iloc[-1] == pd.Timedelta(minutes=1)
    assert sales["units"].isna().groupby(sales["store"]).sum().tolist() == [14] * 3
    assert sales[["price", "promo"]].notna().all(axis=None)


def test_it_keeps_a_file_that_is_there(tmp_path, capsys):
    (tmp_path / "sales.csv").write_text("mine")
    assert main(["examples", str(tmp_path)]) == 0
    assert f"Kept {tmp_path / 'sales.csv'}" in capsys.readouterr().out
    assert (tmp_path / "sales.csv").read_text() == "mine"
    assert sorted(path.name for path in tmp_path.iterdir()) == NAMES


def test_a_file_in_the_folders_place_is_the_users_mistake(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert main(["examples", str(tmp_path / "taken")]) == 2
    assert "Choose another folder" in capsys.readouterr().err
