"""From a user's file through `vi2d run` to a graph, against `vi2d predict`."""

import numpy as np
import pandas as pd
import pytest

from tests.export.graphs import Exported, shake_saved
from vi2d.runs.predict import predict_file
from vi2d.runs.resolve import resolve
from vi2d.runs.saved import save_model
from vi2d.tasks import task_class
from vi2d.training.processes import launched

pytestmark = pytest.mark.slow

HORIZON = 5


def trained(tmp_path, rows, keys):
    rows.to_csv(tmp_path / "rows.csv", index=False)
    keys = {"task": "forecast", "data": str(tmp_path / "rows.csv"), "task.horizon": HORIZON, **keys}
    config, weights = resolve({"train.max_steps": 1, **keys})
    with launched() as processes:
        task = task_class("forecast")(config, processes)
        dataset = task.load()
        (read,) = dataset.entities.values()
        model, _ = task.fit(task.all_rows(read()), pretrained=weights)
    model.findings = dataset.findings
    save_model(tmp_path, "only", model)
    shake_saved(tmp_path)
    return model, Exported(tmp_path, tmp_path / "model.onnx", level=0.8)


def inputs_for(graph, rows):
    """rows: of one series, to the horizon's end."""
    metadata = graph.metadata
    codes = {
        name: rows[name].map(lambda cell, known=known: known.index(cell) if cell in known else -1, "ignore")
        for name, known in metadata["categories"].items()
    }
    rows = rows.assign(**codes)
    found = {
        "values": rows[metadata["columns"]].to_numpy(np.float32)[:-HORIZON],
        "time": rows["time"].dt.tz_localize(None).to_numpy("M8[s]").astype(np.int64),
        "known": rows[metadata["known"]].to_numpy(np.float32),
        "static": rows[metadata["static"]].to_numpy(np.float32)[0],
    }
    return {name: found[name][None] for name in graph.inputs}


def assert_agrees(tmp_path, graph, rows, atol=1e-4):
    targets, later = graph.metadata["targets"], rows.copy()
    later.loc[later.index[-HORIZON:], graph.metadata["columns"]] = np.nan
    later.to_csv(tmp_path / "later.csv", index=False)
    expected = predict_file(tmp_path, tmp_path / "later.csv", level=0.8)[0]
    forecast, quantiles = graph(**inputs_for(graph, rows))
    assert np.isfinite(quantiles).all()
    np.testing.assert_allclose(forecast[0], expected[targets], atol=atol, rtol=1e-7)
    for place, suffix in ((0, "_lower"), (2, "_upper")):
        wanted = expected[[name + suffix for name in targets]]
        np.testing.assert_allclose(quantiles[0, ..., place], wanted, atol=atol, rtol=1e-7)


def shop(n_rows, seed=0, multiplies=False):
    """Values are multiples of 1/64, which float32 and a CSV file both hold exactly."""
    random, days = np.random.default_rng(seed), np.arange(n_rows)
    price, promo = (
        random.choice([1.0, 1.5, 2, 2.5, 3], n_rows),
        random.choice(["tv", "web", *[None] * 6], n_rows),
    )
    usual = 20 + 3 * np.sin(2 * np.pi * days / 7) + random.normal(size=n_rows)
    sales = (
        usual * np.exp((promo == "tv") * 1.0 - price / 2) if multiplies else usual - (2 + 3 * seed) * price
    )
    sales = np.where(
        random.random(n_rows) < 0.05, np.nan, np.round(64 * (sales + 30 * (not multiplies))) / 64
    )
    sales[-HORIZON - 1] = np.nanmedian(sales)
    visits = np.round(100 + 9 * random.normal(size=n_rows))
    time = pd.date_range("2021-03-01", periods=n_rows)
    return pd.DataFrame({"time": time, "sales": sales, "visits": visits, "price": price, "promo": promo})


@pytest.mark.parametrize("keys", [{}, {"pretrained": "none"}], ids=["pretrained", "from scratch"])
def test_one_series_agrees_at_any_length_and_level(tmp_path, keys):
    rows = shop(1600)[["time", "sales", "visits"]]
    model, graph = trained(tmp_path, rows[:400], keys)
    assert (model.learned.sizes is None) == bool(keys)
    for count in (1600, 200, 12):
        assert_agrees(tmp_path, graph, rows[-count:])
    assert_agrees(tmp_path, graph, rows.assign(sales=rows["sales"] - 46))
    for flat in (0.0, 7.0):
        assert_agrees(tmp_path, graph, rows.assign(sales=flat))
    assert_agrees(tmp_path, graph, rows.assign(sales=np.resize([3.0, 9, 4, 4, 7, 1, 12], len(rows))))
    large = rows.assign(sales=1e9 + 4096 * rows["sales"])
    assert_agrees(tmp_path, graph, large, atol=4096e-4)

    # A shorter series shares a batch when NaN goes before it.
    whole, short = (inputs_for(graph, rows[-count:]) for count in (200, 40))
    both = {name: np.concatenate([batch, batch]) for name, batch in whole.items()}
    both["values"][1, :160] = np.nan
    np.testing.assert_allclose(graph(**both)[0], np.concatenate([graph(**whole)[0], graph(**short)[0]]))


def test_one_series_with_inputs_and_holidays_agrees(tmp_path):
    rows = shop(500, multiplies=True).assign(sky=np.resize(["sun", "rain", "rain", "fog", None], 500))
    keys = {"data.target": ["sales"], "data.known": ["price", "promo"], "task.holidays": "DE"}
    model, graph = trained(tmp_path, rows, {**keys, "task.ceiling": 14, "task.keep_wild": True})
    assert model.learned.link.in_logs
    assert graph.inputs == ["values", "time", "known"]
    christmas = rows[:302].copy()
    christmas.loc[296, "sales"], christmas.loc[300, "promo"] = 9, "never seen"
    assert_agrees(tmp_path, graph, christmas)
    assert_agrees(tmp_path, graph, rows[-20:])

    given = inputs_for(graph, rows)
    since_1969 = given["time"] - given["time"][0, 9]
    for wrong in (given["time"] * 1000, given["time"] // 86_400, since_1969):
        assert np.isnan(graph(**given | {"time": wrong})[0]).all()
    for name in ("time", "known"):
        with pytest.raises(Exception, match="Concat"):
            graph(**given | {name: given[name][:, :-HORIZON]})


def test_a_panel_whose_series_have_their_own_effects_agrees(tmp_path):
    shops = [shop(120, seed).assign(store=f"s{seed}", area=50.0 + seed) for seed in range(4)]
    keys = {"data.id": "store", "data.target": ["sales", "visits"], "data.known": ["price", "promo"]}
    model, graph = trained(tmp_path, pd.concat(shops), {**keys, "data.static": ["area"], "backbone": "sst"})
    assert model.learned.is_panel
    assert graph.inputs == ["values", "time", "known", "static"]
    for rows in (shops[3], shops[1][-25:], shop(400, 2).assign(store="new", area=51.0)):
        assert_agrees(tmp_path, graph, rows)


def test_hours_keep_their_place_through_daylight_saving(tmp_path):
    time = pd.date_range("2024-10-10", periods=500, freq="h", tz="Europe/Berlin")
    load = np.round(64 * (9 + 5 * (time.hour == 8) + np.random.default_rng(0).normal(0, 0.3, 500))) / 64
    rows = pd.DataFrame({"time": time, "load": load})
    _, graph = trained(tmp_path, rows, {"data.timezone": "Europe/Berlin", "task.keep_wild": True})
    for stop in (500, 413):  # after the change, and across it
        assert_agrees(tmp_path, graph, rows[:stop])


def test_the_graph_of_a_model_of_the_mean_gives_the_mean(tmp_path):
    rows = shop(60, multiplies=True)[["time", "sales"]]
    _, graph = trained(tmp_path, rows, {"task.point": "mean"})
    assert_agrees(tmp_path, graph, rows, atol=1e-3)
    forecast, quantiles = graph(**inputs_for(graph, rows))
    assert (forecast > quantiles[..., 1]).all()
