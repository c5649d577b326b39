import numpy as np
import pandas as pd
import pytest
from sktime.performance_metrics.forecasting import mean_absolute_percentage_error, mean_absolute_scaled_error

from tests.loaders import load_panel
from tests.tasks.synthetic import fit, panel_split, result_of, table, waves
from vi2d import UserError
from vi2d.data import DataConfig, Panel
from vi2d.runs.compose import compose
from vi2d.tasks.base import Result
from vi2d.tasks.forecast.backtest import Backtest
from vi2d.tasks.forecast.baselines import naive2
from vi2d.tasks.forecast.metrics import accuracy, mase_scale
from vi2d.tasks.forecast.short import ShortForecastTask


def test_smape_and_mase_equal_sktimes():
    history, truth, forecast = np.split(np.random.default_rng(0).normal(1, 1, 42), [30, 36])
    assert accuracy(forecast[None], truth[None], np.array([mase_scale(history, 4)])) == pytest.approx(
        {
            "smape": 100 * mean_absolute_percentage_error(truth, forecast, symmetric=True),
            "mase": mean_absolute_scaled_error(truth, forecast, y_train=history, sp=4),
        }
    )


@pytest.mark.parametrize("season", [[1, 3, 2, 6], [2, 9, 4], [-1, 0, 2, 5]])
def test_naive2_continues_a_pure_season(season):
    series = np.resize(np.array(season, dtype=float), 47)
    np.testing.assert_allclose(naive2(series[:41], 6, len(season)), series[41:], atol=1e-9)


def test_naive2_repeats_the_last_value_of_fewer_than_three_seasons():
    assert naive2(np.resize([1.0, 3, 2, 6], 11), 2, 4).tolist() == [2, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "smape", "mase"),
    [
        ("yearly", 16.342, 3.974),
        ("quarterly", 11.012, 1.371),
        ("weekly", 9.161, 2.777),
        ("hourly", 18.383, 2.395),
    ],
)
def test_naive2_scores_the_official_figures(real_data, name, smape, mase):
    (read,) = load_panel(DataConfig(f"m4_{name}", root=str(real_data))).entities.values()
    split = read()
    series = [part.values[:, 0] for part in split.train.tables]
    found = accuracy(
        np.stack([naive2(values, split.horizon, split.period) for values in series]),
        np.stack([part.values[:, 0] for part in split.test.tables]),
        np.array([mase_scale(values, split.period) for values in series]),
    )
    assert found == pytest.approx({"smape": smape, "mase": mase}, abs=5e-4)


def test_overall_owa_weights_frequencies_by_their_series_before_dividing():
    results = [
        Result({"smape": 10, "mase": 1}, {"naive2": {"smape": 20, "mase": 1}}, {}, weight=3),
        Result({"smape": 2, "mase": 5}, {"naive2": {"smape": 4, "mase": 13}}, {}, weight=1),
    ]
    metrics, baselines = ShortForecastTask(compose({"task": "short_forecast"})).combine(results)
    assert metrics == pytest.approx({"smape": 8, "mase": 2, "owa": 0.5})
    assert baselines["naive2"]["owa"] == 1


def test_zeros_negatives_constants_gaps_and_stubs_give_finite_losses_and_forecasts():
    wave = waves(30, 1)
    gappy = np.where(np.arange(30)[:, None] % 7 == 0, np.nan, wave)
    series = [
        np.zeros((30, 1)),
        np.full((30, 1), 5.0),
        wave,
        wave - 9,
        (wave > 0.9) * 4.0,
        gappy,
        wave[:1],
        wave[:3],
    ]
    panel = Panel([str(index) for index in range(8)], [table(values) for values in series])
    task, model, history = fit(
        "short_forecast",
        Backtest(panel, np.array([len(values) for values in series]), 3),
        {"train.steps": 10, "train.batch_size": 64},
    )
    forecast = model.forecast(panel.tables, [0.5], task.processes).quantiles[..., 0, 0]
    assert np.isfinite(history.curve[-1]).all()
    assert np.isfinite(forecast).all()
    np.testing.assert_allclose(forecast[:2], [[0] * 3, [5] * 3], atol=1e-6)


def test_a_forecast_scales_with_its_series_and_ignores_the_others():
    task, model, _ = fit("short_forecast", panel_split(), {"train.steps": 20})
    short, long = 10 + waves(5, 1), 10 + waves(40, 1)
    alone = model.forecast([table(short)], [0.5], task.processes).quantiles[0]
    assert np.ptp(alone) > 0
    np.testing.assert_allclose(
        model.forecast([table(long), table(short * 1e6)], [0.5], task.processes).quantiles[1],
        alone * 1e6,
        rtol=1e-6,
    )


def test_several_columns_come_out_under_their_own_names():
    split = panel_split(channels=2)
    for part in split.panel.tables:
        part.values = part.values * [1, 1000]
    task, model, _ = fit("short_forecast", split)
    predictions = task.evaluate(model, split)[1]
    assert predictions["id"].tolist() == np.repeat(split.panel.ids, 3).tolist()
    assert predictions["time"][0] == split.training.tables[0].times[-1] + pd.Timedelta("1h")
    np.testing.assert_allclose(predictions["c1"], predictions["c1_actual"], rtol=0.3)


def test_series_that_are_too_short_are_told_how_many_rows_they_need(tmp_path):
    pd.DataFrame(waves(8), columns=list("abc")).to_csv(tmp_path / "short.csv", index=False)
    task = ShortForecastTask(
        compose({"task": "short_forecast", "data": tmp_path / "short.csv", "task.horizon": 12})
    )
    with pytest.raises(UserError, match="needs 14 rows"):
        [read() for read in task.load().entities.values()]


def test_series_that_never_moved_do_not_blow_up_the_others_intervals():
    split = panel_split()
    for part in split.panel.tables[:5]:
        part.values[:-6] = 0
    task, model, _ = fit("short_forecast", split)
    assert (
        np.diff(model.forecast(split.training.tables[-1:], [0.5, 0.95], task.processes).quantiles) < 100
    ).all()


def test_a_period_beyond_the_look_back_is_followed_all_the_same():
    pattern = np.random.default_rng(0).normal(size=(15, 1))
    split = Backtest(Panel(["a"], [table(np.tile(pattern, (4, 1)))]), np.array([57]), 3)
    assert result_of("short_forecast", split, {"task.period": 15}).metrics["smape"] < 5


def test_only_the_benchmark_learns_from_all_series_of_a_large_panel(monkeypatch):
    monkeypatch.setattr("vi2d.tasks.forecast.sizing.MOST_ROWS", 500)
    monkeypatch.setattr("vi2d.tasks.forecast.sizing.SAMPLED_ROWS", 300)
    task, model, _ = fit("forecast", panel_split())
    assert "5 of the 20 series were chosen" in model.notes[0]
    assert task.evaluate(model, panel_split())[1]["id"].nunique() == 20
    assert not fit("short_forecast", panel_split())[1].notes
