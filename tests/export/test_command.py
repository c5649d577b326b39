import json
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.export.graphs import Exported, shaken
from tests.pages import DOCS, blocks, run_page
from tests.tasks.synthetic import SMALL, case_split, fit
from vi2d.cli import main
from vi2d.runs.predict import predict_file
from vi2d.runs.saved import SavedModel, save_index, save_model, save_weights
from vi2d.training.processes import Processes

MODELS = Path(__file__).parents[1] / "fixtures" / "format_2" / "models"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def export(model, *words):
    return main(["export", str(model), "-o", "model.onnx", *words])


def without(monkeypatch, module, name):
    monkeypatch.setattr(f"{module}.find_spec", lambda wanted: None if wanted == name else find_spec(wanted))


@pytest.mark.slow
def test_the_manuals_example_gives_what_predict_does_and_needs_neither_torch_nor_vi2d(capsys):
    days = pd.date_range("2024-01-01", periods=90, name="date")
    sales = np.round(50 + 9 * (days.day_of_week > 4) + np.random.default_rng(0).normal(0, 3, len(days)))
    pd.DataFrame({"sales": sales}, days).drop(days[70]).to_csv("sales.csv")
    forecast = run_page(DOCS / "export.md")["forecast"]
    np.testing.assert_allclose(forecast[0], predict_file("runs/sales", "sales.csv")[0][["sales"]], atol=1e-4)
    said = capsys.readouterr().out
    assert "values (batch, steps, 1)" in said
    assert "onnxruntime agrees" in said
    assert "Outside the graph:" in said
    assert "Ignoring outliers" in said

    (code,) = [code for language, _, code in blocks(DOCS / "export.md") if language == "python"]
    alone = (
        f"import sys\nsys.modules.update(torch=None, vi2d=None, onnx=None)\n{code}\nprint(forecast.tolist())"
    )
    done = subprocess.run([sys.executable, "-c", alone], capture_output=True, text=True, check=True)
    np.testing.assert_allclose(json.loads(done.stdout.splitlines()[-1]), forecast, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "words", "message"),
    [
        ("imputer", [], "cannot be exported: an imputer"),
        ("classifier", ["--level", "0.9"], "no intervals"),
        ("classifier", ["-o", "model.csv"], "has to end in .onnx"),
        ("papers_recipe", ["--level", "90"], "between 0 and 1"),
        ("papers_recipe", ["--level", "0.9999"], "validation set was too small"),
        ("nowhere", [], "holds no finished model"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(capsys, model, words, message):
    assert export(MODELS / model, *words) == 2
    assert message in capsys.readouterr().err
    assert list(Path().iterdir()) == []


def test_a_missing_extra_is_named(monkeypatch, capsys):
    without(monkeypatch, "vi2d.runs.export", "onnx")
    assert export(MODELS / "classifier") == 2
    assert "pip install onnx onnxscript" in capsys.readouterr().err


def test_without_onnxruntime_the_graph_is_written_and_said_to_be_unchecked(monkeypatch, capsys):
    without(monkeypatch, "vi2d.graphs.checking", "onnxruntime")
    assert export(MODELS / "classifier") == 0
    assert "NOT checked" in capsys.readouterr().out
    assert [file.name for file in Path().iterdir()] == ["model.onnx"]


def test_a_graph_that_answers_differently_is_not_written(monkeypatch, capsys):
    monkeypatch.setattr("vi2d.tasks.classification.graph.interpolated", lambda values: values.nan_to_num(9))
    assert export(MODELS / "classifier") == 2
    assert "answers differently" in capsys.readouterr().err
    assert not Path("model.onnx").exists()


def test_a_forecaster_whose_level_is_out_of_reach_exports_without_quantiles():
    model = SavedModel(MODELS / "papers_recipe").model()
    model.config.task.level = 0.9999
    save_model(Path(), "only", model)
    graph = Exported(".", Path("model.onnx"))
    assert list(graph.report.outputs) == ["forecast"]
    assert graph.metadata["outside"][-1].startswith("Intervals")


def test_an_entity_has_to_be_named_and_is_the_one_exported(capsys):
    models = {
        "a": SavedModel(MODELS / "classifier").model(),
        "b": shaken(SavedModel(MODELS / "classifier").model()),
    }
    entries = [save_weights(Path(), index, *named) for index, named in enumerate(models.items())]
    save_index(Path(), models["a"].config, entries)
    assert export(".") == 2
    assert "a, b" in capsys.readouterr().err
    case = np.arange(24.0).reshape(1, 12, 2) / 8
    first, second = (model.probabilities(list(case), Processes()) for model in models.values())
    assert abs(first - second).max() > 1e-3
    np.testing.assert_allclose(Exported(".", Path("model.onnx"), entity="b")(case)[0], second, atol=1e-5)


def test_a_custom_head_exports_only_when_its_import_is_allowed(tmp_path, monkeypatch, capsys):
    shutil.copy(DOCS.parent / "scripts/examples/own_project/heads/attention.py", "exported_head.py")
    monkeypatch.syspath_prepend(tmp_path)
    config = {"head": "exported_head.AttentionHead"}
    monkeypatch.setitem(SMALL, "classification", {})
    save_model(Path(), "only", fit("classification", case_split(), config)[1])
    del sys.modules["exported_head"]
    assert export(".") == 2
    assert "--allow-import" in capsys.readouterr().err
    assert "exported_head" not in sys.modules
    assert export(".", "--allow-import") == 0
    assert "onnxruntime agrees" in capsys.readouterr().out
