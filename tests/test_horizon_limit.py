"""A slip of the finger in the horizon is refused before it takes any memory."""

import sys

import pytest

import vi2d
from tests.estimators.samples import readings
from vi2d.cli import main
from vi2d.data import Panel, Table, Timeline
from vi2d.tasks.forecast.sizing import require_horizon


@pytest.mark.parametrize("horizon", [10**12, 10**30])
@pytest.mark.parametrize(
    "command",
    [
        "forecast rows.csv --horizon {}",
        "forecast rows.csv --horizon {} --report plan.html -o plan.xlsx",
        "predict model rows.csv --horizon {}",
        "run task=forecast data=rows.csv task.horizon={}",
    ],
)
def test_every_command_refuses_it(command, horizon, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    readings(30).to_csv("rows.csv")
    vi2d.Forecaster(horizon=2, max_steps=0).fit(readings(30)).save("model")
    assert main(command.format(horizon).split()) == 2
    assert f"A horizon of {horizon:,} steps is too long" in capsys.readouterr().err


def test_an_estimator_refuses_it_in_fit_and_in_predict():
    with pytest.raises(vi2d.UserError, match="too long"):
        vi2d.Forecaster(horizon=10**12, max_steps=0).fit(readings(30))
    with pytest.raises(vi2d.UserError, match="too long"):
        vi2d.Forecaster(horizon=2, max_steps=0).fit(readings(30)).predict(fh=[10**12])


@pytest.mark.parametrize(
    ("freq", "width", "n_series", "most"),
    [("h", 1, 1, 100_000), ("h", 20, 1, 50_000), ("h", 1, 10_000, 25_000), ("MS", 1, 1, 65_178)],
)
def test_the_limit_is_lower_for_many_columns_many_series_and_long_steps(freq, width, n_series, most):
    rows = readings(30, freq).iloc[:, [0] * width]
    table = Table(rows.to_numpy(), list(map(str, range(width))), Timeline.of(rows.index))
    panel = Panel(list(map(str, range(n_series))), [table] * n_series)
    require_horizon(most, panel)
    with pytest.raises(vi2d.UserError, match=f"The limit for this data is {most:,}"):
        require_horizon(most + 1, panel)
