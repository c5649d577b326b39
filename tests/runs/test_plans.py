"""`vi2d forecast` and `vi2d predict` as a planner uses them: means, totals, reasons, errors and sheets."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from tests.runs.sales import ELASTICITY, HORIZON, IDS, LIFT, NOISE, WEEKS, planned, stores, write_partitions
from vi2d.cli import main

KNOWN, TOTAL = "data.known=[price,promo]", "__total"


@pytest.fixture
def plan(tmp_path, monkeypatch, capsys):
    """Runs a command on a table. Returns what it wrote, with the ids as text, and what it said."""
    monkeypatch.chdir(tmp_path)

    def run(table, *words, command=("forecast",), status=0):
        source = table if isinstance(table, str) else table.to_csv("sales.csv", index=False) or "sales.csv"
        capsys.readouterr()
        assert main([*map(str, command), source, "-o", "out.parquet", *map(str, words)]) == status
        said = capsys.readouterr().err
        return (pd.read_parquet("out.parquet"), said) if status == 0 else said

    return run


def noted(said, words):
    (line,) = (line for line in said.splitlines() if words in line)
    return line


def counts(n_series, n_rows, rate, seed=0):
    values = np.random.default_rng(seed).poisson(rate, n_series * n_rows)
    months = pd.date_range("2020", periods=n_rows, freq="MS")
    return pd.DataFrame(
        {"item": np.arange(n_series).repeat(n_rows), "month": np.tile(months, n_series), "units": values}
    )


def test_means_of_rare_sales_add_up_to_the_rate_and_medians_come_with_a_warning(plan):
    medians, said = plan(counts(200, 30, 0.3), "--horizon", 6)
    assert medians["units"].mean() < 0.15
    assert "task.point=mean" in noted(said, "are medians")
    means, said = plan(counts(200, 30, 0.3), "--horizon", 6, "task.point=mean")
    assert means["units"].mean() == pytest.approx(0.3, rel=0.1)
    assert means["units"].min() >= 0
    assert "are medians" not in said
    assert_frame_equal(means.drop(columns="units"), medians.drop(columns="units"), atol=1e-6)


def test_totals_and_parts_add_up_and_the_parts_are_the_true_effects(plan):
    found, _ = plan(planned(stores()), KNOWN, "--totals", "--explain", "--like-input")
    parts = ["units_base", "units_from_price", "units_from_promo"]
    assert list(found) == [*IDS, "week", "units", "units_lower", "units_upper", *parts]
    np.testing.assert_allclose(found[parts].sum(axis=1), found["units"], rtol=1e-12)
    series = found[(found[IDS] != TOTAL).all(axis=1)]
    assert len(found) - len(series) == (1 + 4 + 3) * HORIZON
    for kept in ([], ["store"], ["product"]):
        summed = series.groupby([*kept, "week"])[["units", *parts]].sum()
        totals = found[((found[IDS] == TOTAL) == [name not in kept for name in IDS]).all(axis=1)]
        assert_frame_equal(totals.set_index([*kept, "week"]).sort_index()[list(summed)], summed, rtol=1e-12)
    assert_frame_equal(series[["units"]], plan(planned(stores()), KNOWN, "task.point=mean")[0][["units"]])

    rows = series.merge(stores(), on=[*IDS, "week"], suffixes=("", "_actual"))
    assert (rows["units_from_promo"][rows["promo"] == 0].abs() < 1e-3).all()
    alone = rows[rows["promo"] == 0]
    np.testing.assert_allclose(
        alone["units"] / alone["units_base"], (alone["price"] / 2) ** ELASTICITY, rtol=0.05
    )
    alone = rows[(rows["promo"] == 1) & (rows["price"] == 2)]
    np.testing.assert_allclose(
        1 + alone["units_from_promo"] / alone["units_base"], [LIFT] * len(alone), rtol=0.05
    )


@pytest.mark.parametrize("shared", [0, 1])
def test_a_totals_interval_is_that_of_the_sum(plan, shared):
    """Independent errors partly cancel, and shared ones do not."""
    random, table = np.random.default_rng(0), counts(25, 120, 0)
    table["units"] = 100 + (
        np.tile(random.normal(0, 5, 120), 25) if shared else random.normal(0, 5, len(table))
    )
    found, _ = plan(table, "--horizon", 3, "--totals", "--level", 0.8)
    total = found[found["id"] == TOTAL]
    deviation = 5 * (25 if shared else 25**0.5)
    np.testing.assert_allclose(total["units_upper"] - total["units_lower"], 2.563 * deviation, rtol=0.35)


def test_gaps_and_late_starts_do_not_look_like_a_change_of_the_total(plan):
    table = counts(6, 60, 400)
    table = table[(table["item"] < 4) | (table["month"] >= "2024")]
    table = table.drop(table.index[(table["item"] == 0) & (table["month"] == table["month"].max())])
    found, said = plan(table, "--horizon", 3, "--totals", "task.ceiling=600")
    assert "'0'" in noted(said, "lack their latest values")
    assert found["time"].nunique() == 3
    np.testing.assert_allclose(found[found["id"] == TOTAL].iloc[:, 2:], 2400, rtol=0.07)


def test_the_columns_of_a_wide_table_have_a_total_too(plan):
    found, _ = plan(
        counts(3, 40, 50)
        .pivot(index="month", columns="item")
        .droplevel(0, axis=1)
        .add_prefix("p")
        .reset_index(),
        "--totals",
    )
    assert found["id"].unique().tolist() == ["p0", "p1", "p2", TOTAL]


def test_the_backtests_errors_are_those_of_forecasts_from_earlier_rows(plan):
    table = stores(["north"]).drop(columns=["store", "price", "promo"])
    table["ours"] = 1.25 * table["units"]
    errors, said = plan(table, "--horizon", HORIZON, "--backtest", 2, "data.baseline=ours")
    assert errors["mase"].is_monotonic_decreasing
    assert "25.0% too high" in noted(said, "'ours'")
    scored = []
    for end in WEEKS[[-2 * HORIZON, -HORIZON]]:
        past = table[table["week"] < end]
        rows = plan(past.drop(columns="ours"), "--horizon", HORIZON, "--like-input")[0]
        rows = rows.merge(table, on=["product", "week"], suffixes=("_forecast", ""))
        scales = past.groupby("product")["units"].apply(lambda own: own.diff(52).abs().mean())
        scored.append(rows.assign(scale=rows["product"].map(scales)))
    for name, rows in pd.concat(scored).groupby("product"):
        expected = {
            "mase": ((rows["units_forecast"] - rows["units"]).abs() / rows["scale"]).mean(),
            "bias": rows["units_forecast"].sum() / rows["units"].sum() - 1,
            "coverage": rows["units"].between(rows["units_lower"], rows["units_upper"]).mean(),
            "ours_mase": (0.25 * rows["units"] / rows["scale"]).mean(),
            "ours_bias": 0.25,
        }
        assert errors.set_index("id").loc[name, list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)
    assert {"seasonal_naive_mase", "last_value_mase", "naive2_mase"} < set(errors)


def test_the_users_own_forecast_is_never_an_input(plan):
    table = stores(["north"])
    expected, _ = plan(planned(table), KNOWN, "data.target=units")
    found, _ = plan(
        planned(table).assign(ours=table["units"]), KNOWN, "data.target=units", "data.baseline=ours"
    )
    assert_frame_equal(found, expected)


def messy():
    table = planned(stores())

    def rows(store, product):
        return (table["store"] == store) & (table["product"] == product)

    table.loc[rows("north", "milk"), "price"] = np.nan
    table.loc[rows("south", "milk"), "units"] = np.nan
    table.loc[rows("007", "=1+1"), "units"] = np.nan
    absent = rows("north", "tea") & (table["week"] > WEEKS[50])
    absent |= rows("south", "milk") & (table["week"] <= WEEKS[-HORIZON])
    return table[~absent & ~(rows("007", "=1+1") & (table["week"] > WEEKS[20]))]


@pytest.mark.slow
@pytest.mark.parametrize("flags", [[], ["--totals", "--explain", "--report", "plan.html"]])
def test_no_series_stops_the_rest_and_each_odd_one_is_named(plan, flags):
    found, said = plan(messy(), KNOWN, "--like-input", *flags)
    assert "'north/tea'" in noted(said, "stopped early, so they are left out")
    assert "'007/=1+1'" in noted(said, "no values and no future rows")
    assert "'north/milk'" in noted(said, "lack 'price'")
    assert "'south/milk'" in noted(said, "no history")
    rows = found.merge(stores(), on=[*IDS, "week"], suffixes=("", "_actual")).set_index(IDS).sort_index()
    assert len(rows) == 10 * HORIZON
    new, others = rows.loc["south", "milk"], rows.drop([("south", "milk"), ("north", "milk")])
    np.testing.assert_allclose(others["units"], others["units_actual"], rtol=5 * NOISE)
    assert new["units"].isna().tolist() == [True, False, False, False], "it starts a week late"
    np.testing.assert_allclose(new["units"][1:], new["units_actual"][1:], rtol=0.3)
    assert (new["units_upper"] - new["units_lower"] > new["units"])[1:].all()


def test_a_target_that_one_series_lacks_is_left_empty_there(plan):
    table = counts(3, 40, 50)
    table["returns"] = (table["units"] // 5).where(table["item"] != 1)
    found, said = plan(table, "--horizon", 2, "--totals")
    assert "'1'" in noted(said, "no value of 'returns'")
    assert found["returns"].isna().tolist() == (found["id"] == "1").tolist()
    assert found["units"].notna().all()
    assert found["returns"].iloc[-1] == pytest.approx(found["returns"][1:6:2].sum())


def test_a_series_or_a_column_that_ended_is_named(plan):
    table = counts(12, 60, 50)
    table = table[(table["item"] != 3) | (table["month"] < "2022")]
    found, said = plan(table, "--horizon", 2)
    assert "'3'" in noted(said, "after their own last values")
    assert found[found["id"] == "3"]["time"].dt.year.tolist() == [2022] * 2
    _, said = plan(
        table.pivot(index="month", columns="item", values="units").add_prefix("p").reset_index(),
        "--horizon",
        2,
    )
    assert noted(said, "ended early").endswith("'p3' (last at 2021-12-01)")


def test_a_plan_for_a_series_that_stopped_long_ago_and_an_input_that_ended_are_named(plan):
    table = planned(stores(["north"]))
    table.loc[(table["product"] == "tea") & (table["week"] > WEEKS[30]), "units"] = np.nan
    table.loc[table["week"] > WEEKS[20], "promo"] = np.nan
    _, said = plan(table, KNOWN, "data.id=product", "--horizon", HORIZON)
    assert f"'tea' (last at {WEEKS[30]:%F})" in noted(said, "have future rows")
    assert f"'promo' (of 'milk', last at {WEEKS[20]:%F})" in noted(said, "ended early")
    assert "'size', which is a target" in plan(planned(stores()).assign(size=3), KNOWN, status=2)


def test_a_bound_that_one_series_meets_leaves_the_others_means_alone(plan):
    table = counts(2, 60, 100)
    table.loc[table["item"] == 1, "units"] += 200
    found, _ = plan(table, "--horizon", 2, "--totals", "task.ceiling=150")
    np.testing.assert_allclose(found["units"], np.repeat([100, 150, 250], 2), rtol=0.04)


def test_no_total_is_less_sure_than_all_its_series_together(plan):
    table = planned(stores(["north", "south"]))
    table["units"] *= 4 ** table["promo"]
    found, _ = plan(table.assign(promo=table["promo"].map({0: "none", 1: "tv"})), KNOWN, "--totals")
    widths = (found["units_upper"] - found["units_lower"]).to_numpy().reshape(-1, HORIZON)
    assert (widths[6] < 1.1 * widths[:6].sum(0)).all()


def test_a_backtest_of_short_ragged_series_says_what_it_could_score(plan):
    table = stores(["north"]).drop(columns=["store", "price", "promo"]).groupby("product").head(30)
    table = table[(table["product"] != "=1+1") | (table["week"] < WEEKS[20])]
    table["ours"] = (1.1 * table["units"]).mask((table["product"] == "tea") & (table["week"] == WEEKS[29]))
    errors, said = plan(table, "--horizon", 2, "--backtest", 2, "--totals", "data.baseline=ours")
    assert errors["mase"].between(0.1, 3).all()
    np.testing.assert_allclose(errors["ours_bias"], [0.1] * 4)
    assert noted(said, "their own last steps").endswith(": 1.")
    assert "given for only 91% of the values" in said


def test_a_peak_that_an_input_explains_is_believed_and_all_others_are_listed(plan):
    table = stores(["north"]).query("product == 'tea'").drop(columns=IDS).reset_index(drop=True)
    table["promo"] = np.isin(table.index, [10, 33, 61, 82]).astype(int)
    table["units"] = (100 + np.arange(len(table)) % 7) * 60.0 ** table["promo"]
    found, said = plan(planned(table).drop(index=[5, 6]), KNOWN)
    assert "extreme" not in said
    assert found["units"][2] > 3000
    table.loc[[20, 47], "units"] = 99_991, 99_992
    line = noted(plan(planned(table), KNOWN)[1], "2 outliers")
    assert re.findall(r"(99,99\d) in 'units' at (\S{10})", line) == [
        ("99,992", f"{WEEKS[47]:%F}"),
        ("99,991", f"{WEEKS[20]:%F}"),
    ]


def test_a_workbook_has_real_dates_and_numbers_and_text_that_stays_text(plan):
    expected, _ = plan(planned(stores()), KNOWN, "--like-input")
    for name in ("plan.xlsx", "plan.csv"):
        assert main(["forecast", "sales.csv", KNOWN, "-o", name]) == 0
    book = openpyxl.load_workbook("plan.xlsx")
    header, *rows = book.worksheets[0].iter_rows()
    assert [cell.value for cell in header] == list(expected)
    assert {tuple(cell.data_type for cell in row) for row in rows} == {("s", "s", "d", "n", "n", "n")}
    assert [cell.value for cell in rows[-1][:3]] == ["007", "=1+1", datetime(2024, 8, 5)]
    np.testing.assert_allclose([row[3].value for row in rows], expected["units"], rtol=1e-9)
    assert any("Known ahead" in cell.value for (cell,) in book["Notes"].iter_rows())
    written = pd.read_csv("plan.csv", dtype=str)
    assert list(written) == ["id", "time", "units", "units_lower", "units_upper"]
    assert written["units"].str.replace(".", "").str.len().max() == 10


def test_a_report_opens_with_the_future_and_has_a_row_for_every_series(plan):
    table = planned(stores(["<script>", "south"]))
    found, _ = plan(table, KNOWN, "--totals", "--report", "plan.html")
    page = Path("plan.html").read_text()
    titles = (
        "The forecast, Totals, What the inputs do, How far to trust it, The worst series, Notes, All series"
    )
    assert ", ".join(re.findall("<h2>(.*?)</h2>", page)) == titles
    assert "<script" not in page
    assert ">2024-07</text>" in page
    assert f"come to {found['units'][found['id'] == f'{TOTAL}/{TOTAL}'].sum():,.0f} from 2024-07-15" in page
    assert page.split("All series")[1].count("<tr>") == 1 + 6
    by_price, by_promo = map(float, re.findall(r"the forecast of units rises by ([\d.]+)%", page))
    assert (by_price, by_promo) == pytest.approx((100 * (0.9**ELASTICITY - 1), 100 * (LIFT - 1)), rel=0.1)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("trained"), messy()
    table.assign(ours=1.1 * table["units"]).to_csv(folder / "sales.csv", index=False)
    keys = [f"data={folder}/sales.csv", KNOWN, "data.baseline=ours", "task.horizon=3", "train.max_steps=2"]
    assert main(["run", "task=forecast", *keys, f"out={folder}/run"]) == 0
    return folder / "run"


@pytest.mark.slow
def test_a_run_scores_the_users_forecast_and_reports_the_future(trained, plan):
    page = (trained / "report.html").read_text()
    assert re.findall("<h2>(.*?)</h2>", page)[:2] == ["The forecast", "Totals"]
    assert "that forecast was 10.0% too high" in page
    np.testing.assert_allclose(pd.read_csv(trained / "errors.csv")["ours_bias"], 0.1)
    found, _ = plan(messy(), "--level", 0.9, command=("predict", trained))
    np.testing.assert_allclose(
        pd.read_csv(trained / "forecast.csv").iloc[:, 2:], found.iloc[:, 2:], rtol=1e-6
    )


@pytest.mark.slow
def test_a_runs_model_takes_another_horizon_and_the_same_flags(trained, plan):
    table, predict = planned(stores()), ("predict", trained)
    usual, _ = plan(table, command=predict)
    shorter, _ = plan(table[table["week"] <= WEEKS[-3]], "--horizon", 2, command=predict)
    np.testing.assert_allclose(shorter["units"], usual.groupby("id").head(2)["units"], rtol=1e-5)
    further, said = plan(table, "--horizon", 4, "--totals", "--explain", command=predict)
    assert "trained and tested for 3 steps" in said
    actual = stores().groupby("week")["units"].sum()[-HORIZON:]
    np.testing.assert_allclose(further["units"][further["id"] == f"{TOTAL}/{TOTAL}"], actual, rtol=0.08)
    errors, said = plan(table, "--backtest", 2, "--totals", command=predict)
    assert len(errors) == 12 + 8
    assert "errors are too small" in said


@pytest.mark.slow
@pytest.mark.parametrize("by", ["store", "month"])
@pytest.mark.parametrize("flags", [[], ["--totals"], ["--backtest", 2]])
def test_a_folder_in_batches_gives_what_one_file_does(plan, monkeypatch, by, flags):
    table = stores().drop(columns=["price", "promo"])
    expected, _ = plan(table, "--horizon", 3, "--like-input", *flags)
    write_partitions("sales", table.assign(month=table["week"].dt.month) if by == "month" else table, by)
    Path("sales/_SUCCESS").touch()
    monkeypatch.setattr("vi2d.data.readers.parquet_folder.BATCH_ROWS", 5 * len(WEEKS))
    found, said = plan("sales", "--horizon", 3, "--like-input", *flags)
    assert re.findall(r"(\d+) of 12 series\.\n", said)[:3] == ["5", "10", "12"]
    assert_frame_equal(
        *(one.set_index(IDS).sort_index(kind="stable") for one in (found, expected)), rtol=1e-4, atol=1e-5
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--totals", "task.point=median"], "Only means add up"),
        (["task.point=mode"], "median, mean"),
        (["--backtest", 0], "above 0"),
        (["--backtest", 30], "needs over 120 rows"),
        (["--backtest", 1, "--explain"], "only one of the two"),
        (["--report", "plan.pdf"], ".html"),
        (["--horizon", 5, KNOWN], "has no value for the future time 2024-08-12"),
        (["data.baseline=price"], "Name that one in data.target"),
        (["data.baseline=price", KNOWN], "no other data.* key"),
        (["data.baseline=prize"], "price"),
        (["--horizon", 100_000, "-o", "plan.xlsx"], "at most 1,048,575 rows"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(plan, words, message):
    said = plan(planned(stores()), *words, *["--horizon", HORIZON] * ("--horizon" not in words), status=2)
    assert message in said
    assert [path.name for path in Path().iterdir()] == ["sales.csv"]


def test_a_folder_must_hold_parquet_alone_and_not_the_output(plan):
    write_partitions("sales", stores())
    assert "lies in the input folder" in plan("sales", "-o", "sales/plan.parquet", status=2)
    pd.DataFrame({"units": ["many"]}).to_parquet("sales/text.parquet")
    assert "disagree on a column" in plan("sales", status=2)
    Path("sales/broken.parquet").write_text("PAR1")
    assert "broken.parquet" in plan("sales", status=2)
    Path("sales/more.csv").touch()
    assert "'more.csv'" in plan("sales", status=2)
