"""What earlier releases stored must keep opening. Never regenerate a fixture: add one for a new format."""

import gzip
import io
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import vi2d
from tests.stored import answers, live_answers, read_json
from vi2d.cli import main
from vi2d.runs.folder import identify, short_digest
from vi2d.runs.former import with_former_defaults
from vi2d.runs.keys import parse_arguments
from vi2d.runs.predict import predict_file
from vi2d.runs.resolve import resolve
from vi2d.tasks import list_tasks

FIXTURES = Path(__file__).parent / "fixtures"
MODELS = sorted(FIXTURES.glob("format_*/models/*"))
UNFINISHED = FIXTURES / "format_1/unfinished"
every_model = pytest.mark.parametrize("folder", MODELS, ids=lambda path: f"{path.parts[-3]}-{path.name}")


def about(cell):
    return cell if isinstance(cell, str) else pytest.approx(cell, rel=1e-4, abs=1e-3)


def test_the_fixtures_cover_every_backbone_and_task():
    settings = [read_json(next(folder.rglob("config.json")))["settings"] for folder in MODELS]
    assert {keys["task"]["name"] for keys in settings} == set(list_tasks())
    assert {keys["backbone"]["name"] for keys in settings} >= {
        "vi2d",
        "s2tx",
        "sst",
        "decompssm",
        "mambaformer",
    }


@every_model
def test_a_stored_model_answers_as_it_did_through_each_front_door(folder):
    expected, found = read_json(folder / "answers.json"), answers(folder)
    assert list(found) == list(expected)
    for way, answer in expected.items():
        cells = [[about(cell) for cell in row] for row in answer["cells"]]
        assert found[way] == answer | {"cells": cells}, way


@pytest.mark.skipif(int(pd.__version__[0]) < 3, reason="pandas cannot open the pickles of a later pandas")
@pytest.mark.parametrize("path", sorted(FIXTURES.glob("format_2/pickles/*.gz")), ids=lambda path: path.stem)
def test_an_estimator_that_a_release_pickled_answers_as_its_folder_does(path):
    """Each is that release's pickle of `vi2d.load(folder)`."""
    folder, estimator = (
        FIXTURES / "format_2/models" / path.stem,
        pickle.loads(gzip.decompress(path.read_bytes())),
    )
    expected = answers(folder)
    assert answers(folder, pickle.loads(pickle.dumps(estimator))) == expected
    assert answers(folder, estimator) == expected


@pytest.mark.parametrize("folder", [path.parent for path in FIXTURES.glob("*/models/*/live.json")], ids=str)
def test_a_stored_detector_streams_and_watches_as_it_did(folder, monkeypatch, capsys):
    """Later releases may add columns and keys."""
    expected = read_json(folder / "live.json")
    for way, found in live_answers(folder).items():
        width = len(expected[way]["columns"])
        assert found["columns"][:width] == expected[way]["columns"]
        cells = [row[:width] for row in found["cells"]]
        assert cells == [[about(cell) for cell in row] for row in expected[way]["cells"]], way
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((folder / "input.csv").read_bytes())))
    assert main(["watch", str(folder)]) == 0
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    lines = [line for line in lines if line["event"] in ("start", "end")]
    for line, then in zip(lines, expected["watch"], strict=True):
        assert {key: line[key] for key in then} == {
            key: about(value) if isinstance(value, float) else value for key, value in then.items()
        }


@pytest.mark.parametrize("folder", [path.parent for path in FIXTURES.glob("*/models/*/expected.csv")])
def test_a_stored_model_predicts_what_it_did(folder):
    expected = pd.read_csv(folder / "expected.csv")
    level = 0.8 if any(name.endswith("_lower") for name in expected) else None
    found, _ = predict_file(
        folder, folder / "input.csv", level=level, reading=read_json(folder / "keys.json")
    )
    numbers = expected.select_dtypes("number").columns
    pd.testing.assert_frame_equal(found[numbers], expected[numbers], check_dtype=False, rtol=1e-3, atol=2e-3)
    for name in expected.columns.difference(numbers):
        assert found[name].astype(str).tolist() == expected[name].tolist()


@every_model
def test_a_stored_model_opens_in_python(folder):
    assert vi2d.load(folder).is_fitted
    assert vi2d.load_backbone(folder).output_shape.width == 8


@pytest.mark.parametrize("folder", [path.parent for path in FIXTURES.glob("*/models/*/history.parquet")])
def test_a_stored_forecaster_can_be_saved_again(folder, tmp_path):
    stored = vi2d.load(folder)
    np.testing.assert_array_equal(vi2d.load(stored.save(tmp_path / "again")).predict(), stored.predict())


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text.replace('"format": 1', '"format": 99'), "has format 99"),
        (lambda text: text[:100], "damaged"),
        (lambda text: text.replace('"width": 8', '"width": 16'), "does not fit"),
    ],
)
def test_a_newer_or_damaged_model_is_refused(tmp_path, damage, message):
    index = shutil.copytree(MODELS[0] / "model", tmp_path / "model") / "config.json"
    index.write_text(damage(index.read_text()))
    with pytest.raises(vi2d.UserError, match=message):
        vi2d.load_backbone(tmp_path)


@pytest.mark.parametrize(
    ("old", "new"),
    [('"classes"', '"labels"'), ('"shortest": 100', '"shortest": "100"'), ('"facts"', '"fact"')],
)
def test_a_model_whose_learned_part_is_not_of_its_type_is_refused(tmp_path, old, new):
    index = shutil.copytree(MODELS[0] / "model", tmp_path / "model") / "config.json"
    index.write_text(index.read_text().replace(old, new))
    with pytest.raises(vi2d.UserError, match=r"config\.json is damaged"):
        vi2d.load(tmp_path)


def test_a_frozen_forecaster_gives_totals_and_parts_that_add_up(tmp_path):
    folder = FIXTURES / "format_2/models/panel_with_inputs"
    command = ["predict", str(folder), str(folder / "input.csv"), "-o", str(tmp_path / "plan.csv")]
    assert main(command) == 0
    medians = pd.read_csv(tmp_path / "plan.csv")
    assert main([*command, "--totals", "--explain", "--report", str(tmp_path / "plan.html")]) == 0
    found = pd.read_csv(tmp_path / "plan.csv")
    series, total = found[: len(medians)], found[len(medians) :]
    np.testing.assert_allclose(series["sales"], medians["sales"], rtol=0.15)
    np.testing.assert_allclose(series.groupby("time")["sales"].sum(), total["sales"], rtol=1e-8)
    np.testing.assert_allclose(found.filter(regex="_base|_from_").sum(axis=1), found["sales"], rtol=1e-8)


def test_a_stored_checkpoint_trains_on_to_the_stored_result(tmp_path):
    out = shutil.copytree(FIXTURES / "format_1/stopped_run", tmp_path / "run")
    assert main(["run", f"config={out / 'config.yaml'}", f"out={out}"]) == 0
    (finished,) = (FIXTURES / "format_1/sweep").rglob("metrics.json")
    assert read_json(out / "metrics.json")["metrics"] == pytest.approx(
        read_json(finished)["metrics"], rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("command", (UNFINISHED / "commands.txt").read_text().splitlines())
def test_its_own_command_finishes_an_unfinished_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(UNFINISHED, tmp_path / "work"))
    monkeypatch.setenv("VI2D_DATA", "data")
    folders = sorted(Path("runs").iterdir())
    weights = {path: path.read_bytes() for path in Path("runs").rglob("*.safetensors")}
    assert main(["run", *command.split()]) == 0
    assert sorted(Path("runs").iterdir()) == folders
    assert {path: path.read_bytes() for path in weights} == weights
    (metrics,) = Path("runs").glob("*/metrics.json")
    for entity in read_json(metrics)["entities"]:
        assert vi2d.load(metrics.parent, entity).is_fitted


def test_a_stored_sweep_keeps_its_job_when_it_is_extended(tmp_path):
    out = shutil.copytree(FIXTURES / "format_1/sweep", tmp_path / "sweep")
    (stored,) = out.rglob("metrics.json")
    before = stored.read_bytes()
    assert main(["sweep", f"config={stored.parent / 'config.yaml'}", "seed=0,1", f"out={out}"]) == 0
    assert stored.read_bytes() == before
    assert pd.read_csv(out / "results.csv")["seed"].tolist() == [0, 1]
    assert "The additions were not recorded" in (out / "results.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("given", "former"),
    [
        ("run task=anomaly task.window=20", "task.smoothing=5 backbone.n_patches=20 train.lr=0.005"),
        ("sweep task=anomaly task.window=20", "task.smoothing=5 backbone.n_patches=20 train.lr=0.005"),
        ("run task=long_forecast task.lookback=8", "task.by_channel=null head=linear head.dropout=0.2"),
        ("run task=long_forecast task.lookback=8 head=linear", "task.by_channel=null head.dropout=0.2"),
        (
            "run task=long_forecast task.lookback=8 head=mlp",
            "task.by_channel=null head.hidden=256 head.dropout=0",
        ),
    ],
)
def test_a_folder_of_format_1_keeps_the_defaults_that_it_was_begun_with(given, former, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = [*given.split(), "data=demo", "train.max_steps=1"]
    assert main([*words, *former.split()]) == 0
    (marker,) = Path("runs").rglob("run.json")
    marker.write_text(marker.read_text().replace('"format": 3', '"format": 1'))
    assert main(words) == 0
    assert list(Path("runs").rglob("run.json")) == [marker]


def test_rows_without_dates_are_told_that_they_miss_the_learned_cycle(tmp_path):
    folder = FIXTURES / "format_2/models/by_channel"
    pd.read_csv(folder / "input.csv").drop(columns="time").to_csv(tmp_path / "rows.csv", index=False)
    assert any("lacks the cycle" in note for note in predict_file(folder, tmp_path / "rows.csv")[1])


@pytest.mark.slow
def test_a_stored_watch_goes_on_with_its_open_event(tmp_path):
    model, state = (
        FIXTURES / "format_2/models/detector",
        shutil.copy(FIXTURES / "format_2/watch.state", tmp_path),
    )
    command = [sys.executable, "-m", "vi2d", "watch", model, "--state", state]
    done = subprocess.run(
        command, input=(model / "input.csv").read_text(), capture_output=True, text=True, check=True
    )
    (event,) = map(json.loads, done.stdout.splitlines())
    assert (event["event"], event["start"], event["channels"][0]) == ("end", "2024-01-01 02:22:00", "heat")


def test_a_stored_fleet_goes_on_from_its_state_of_format_2(tmp_path, monkeypatch, capsys):
    folder = FIXTURES / "format_3/fleet"
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO((folder / "input.csv").read_bytes())))
    assert main(["watch", str(folder), "--state", shutil.copy(folder / "watch.state", tmp_path)]) == 0
    assert [json.loads(line) for line in capsys.readouterr().out.splitlines()] == [
        {key: about(value) if isinstance(value, float) else value for key, value in line.items()}
        for line in read_json(folder / "watched.json")
    ]


@pytest.mark.parametrize(
    ("command", "digest"),
    [
        item
        for path in sorted(FIXTURES.glob("format_2/*_identities.json"))
        for item in read_json(path).items()
    ],
)
def test_a_command_still_finds_its_folder_of_format_2(command, digest):
    config, _ = resolve(keys := parse_arguments(command.split()))
    config.train.precision = "fp32"
    then, pretrained, _ = next(iter(with_former_defaults(keys, config)), (config, None, 3))
    assert digest in [short_digest(identify(one, False, pretrained)) for one in (then, config)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["unfinished", "unfinished_forecast", "unfinished_detection"])
def test_an_unfinished_run_of_format_2_goes_on(name, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "format_2" / name, tmp_path / "work"))
    (folder,) = Path("runs").iterdir()
    assert main(["run", *Path("commands.txt").read_text().split()]) == 0
    assert vi2d.load(folder).is_fitted


def test_an_entity_that_has_to_train_again_says_so(tmp_path):
    (folder,) = shutil.copytree(UNFINISHED / "runs", tmp_path / "runs").glob("short_forecast-*")
    assert main(["run", f"config={folder / 'config.yaml'}", f"out={folder}"]) == 0
    assert any("began again from the start" in note for note in read_json(folder / "metrics.json")["notes"])


def stored_search(version, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / f"format_{version}/forecast_search", tmp_path / "work"))
    return ["tune", *Path("commands.txt").read_text().split()], contents(Path("search"))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_a_finished_search_of_the_earlier_forecaster_stays_as_it_is(tmp_path, monkeypatch):
    command, before = stored_search(2, tmp_path, monkeypatch)
    assert main([*command, "tune.trials=2"]) == 0
    assert contents(Path("search")) == before
    assert main([*command, "tune.trials=2", "seed=1"]) != 0


@pytest.mark.slow
def test_more_trials_for_the_earlier_forecaster_begin_again_and_lose_nothing(tmp_path, monkeypatch):
    command, before = stored_search(2, tmp_path, monkeypatch)
    assert main([*command, "tune.trials=3"]) == 0
    assert contents(Path("search/earlier")) == before
    assert pd.read_csv("search/trials.csv")["status"].tolist() == ["done"] * 3
    assert vi2d.load("search").is_fitted
    assert vi2d.load("search/earlier").is_fitted


def test_a_stored_search_of_the_causal_forecaster_keeps_its_trials_and_takes_more(tmp_path, monkeypatch):
    command, _ = stored_search(3, tmp_path, monkeypatch)
    before = read_json(Path("search/tune.json"))["tune"]["trials"]
    assert main([*command, "tune.trials=3"]) == 0
    *kept, added = read_json(Path("search/tune.json"))["tune"]["trials"]
    assert (kept, added["status"]) == (before, "done")
    assert not Path("search/earlier").exists()
    assert vi2d.load("search").is_fitted
