"""A plan's part of a report: the forecast and its totals, the inputs' effects, and the backtest in words."""

import math
from typing import Any

from markupsafe import Markup

from vi2d.data.names import counted, listed
from vi2d.pages.charts import Mark, date_ticks, legend, line_chart
from vi2d.pages.page import bullets, columns, element, figure, folded, page, remark, section, table
from vi2d.tasks.forecast.planning.charts import Chart

Json = dict[str, Any]

N_WORST, OPEN_ROWS = 10, 30
_SHORT_HORIZON = 24  # up to here, a forecast's single steps are drawn as dots
_BASELINES = {
    "seasonal_naive": "repeating the last season",
    "last_value": "repeating the last value",
    "naive2": "the last value with a seasonal adjustment",
}


def render_plan(title: str, plan: Json, backtest: Json | None, notes: list[str]) -> str:
    """The page that `--report` writes. plan, backtest: the pictures of `Planner` and `SeriesErrors`."""
    return page(
        f"Forecast of {title}",
        f"{counted(plan['horizon'], 'step')}, {_span(plan)}",
        plan_sections(plan, backtest),
        section("Notes", bullets(notes)),
        section("All series", every_series(plan, backtest)),
    )


def plan_sections(plan: Json, backtest: Json | None) -> Markup:
    sections = [_forecast(plan), _totals(plan), _effects(plan)]
    sections += (
        [section("How far to trust it", *map(_paragraph, backtest_in_words(backtest))), _worst(backtest)]
        if backtest
        else []
    )
    return Markup().join(filter(None, sections))


def backtest_in_words(backtest: Json) -> list[str]:
    steps, horizon = backtest["steps"], backtest["horizon"]
    if not steps:
        return ["The history is too short for a backtest."]
    words = [f"The backtest hid the last {_steps(steps)} of the history, and then forecast them."]
    if steps > horizon:
        words[0] += f" It does so {counted(horizon, 'step')} at a time."
    if stopped := backtest["stopped"]:
        words.append(
            f"Series that end at another time than most are tested on their own last steps: {stopped:,}."
        )
    if _is_number(bias := backtest["bias"]):
        words.append(f"In sum, those forecasts were {_off_by(bias)}.")
    if _is_number(inside := backtest["coverage"]):
        words.append(f"Their {100 * backtest['level']:g}% intervals held {inside:.0%} of the actual values.")
    simple = {name: one for name, one in backtest["baselines"].items() if name != backtest["users"]}
    if simple:
        name = min(simple, key=lambda name: simple[name]["theirs"])
        words.append(_compared(f"the best simple rule, which is {_BASELINES[name]}", simple[name]))
    if (users := backtest["users"]) in backtest["baselines"]:
        words.append(_compared(f"the forecast in the column {users!r}", backtest["baselines"][users]))
        if _is_number(bias := backtest["users_bias"]):
            words[-1] += f" In sum, that forecast was {_off_by(bias)}."
        if (share := backtest["users_share"] or 1) < 1:
            words[-1] += (
                f" It is given for only {math.floor(100 * share)}% of the values, and is scored on those."
            )
    elif users:
        words.append(f"The column {users!r} could not be scored on those steps.")
    return words


def _compared(rival: str, scores: Json) -> str:
    ours, theirs, size = scores["ours"], scores["theirs"], "the same as"
    if abs(ours - theirs) > 0.005 * theirs:
        size = f"{abs(ours / theirs - 1):.0%} " if theirs else ""
        size += "smaller than" if ours < theirs else "larger than"
    wins = f" The forecasts did better in {scores['wins']:,} of the {scores['of']:,} series." * (
        scores["of"] > 1
    )
    return f"The forecasts' errors were {size} those of {rival} (MASE {ours:.2f} against {theirs:.2f}).{wins}"


def _off_by(bias: float) -> str:
    return (
        f"{abs(bias):.1%} too {'high' if bias > 0 else 'low'}"
        if abs(bias) >= 0.0005
        else "neither too high nor too low"
    )


def _forecast(plan: Json) -> Markup:
    words = []
    for target, (_, before, total, *_) in zip(plan["targets"], plan["totals"], strict=False):
        words.append(f"In total, {target} is expected to come to {amount(total)} {_span(plan)}.")
        if _is_number(before) and before > 0 and _is_number(total):
            change = f"{abs(total / before - 1):.1%} {'more' if total >= before else 'less'}"
            words.append(f"That is {change} than in the previous {_steps(plan['horizon'])}.")
    point = (
        "mean, so forecasts add up"
        if plan["is_mean"]
        else "median: the outcome is as likely to be higher as lower"
    )
    n_series, n_drawn = len(plan["series"]), len(plan["charts"])
    return section(
        "The forecast",
        _paragraph(" ".join(words) or f"This is the forecast of {listed(plan['targets'])} {_span(plan)}."),
        legend(
            mark for chart in plan["charts"] for mark in _marks(chart, plan["level"]) if mark.shape != "dots"
        ),
        *(_drawn(chart, plan["level"], 230, 6) for chart in plan["whole"]),
        columns(*(_drawn(chart, plan["level"], 170, 6 if n_drawn == 1 else 3) for chart in plan["charts"])),
        remark(
            f"A series' forecast is its {point}."
            + f" {n_drawn} of the {n_series:,} series are drawn." * (n_drawn < n_series)
        ),
    )


def _totals(plan: Json) -> Markup | None:
    if not plan["totals"]:
        return None
    bounds = ["Expected", f"{100 * plan['level']:g}% interval"]
    by_step = [
        folded(
            f"{chart['title']}, step by step",
            table(
                ["", *bounds],
                (
                    [step, amount(mean), _interval(low, high)]
                    for step, mean, low, high in zip(
                        plan["steps"], chart["forecast"], chart["lower"], chart["upper"], strict=True
                    )
                ),
            ),
            is_open=plan["horizon"] <= OPEN_ROWS and len(plan["whole"]) == 1,
        )
        for chart in plan["whole"]
    ]
    rows = plan["totals"]
    return section(
        "Totals",
        _sums(plan, rows[:OPEN_ROWS], None),
        folded(f"{len(rows) - OPEN_ROWS:,} more totals", _sums(plan, rows[OPEN_ROWS:], None))
        if rows[OPEN_ROWS:]
        else None,
        *by_step,
        remark(
            "Totals are sums of the series' means. A total's interval is not the sum of its series' "
            "intervals, because their errors may partly cancel. In a total's history, gaps and the time "
            "before a series began are filled in proportion to the other series. A series that is left out "
            "is in no total, past or future."
            + " The series' medians do not add up to the totals."
            * (not plan["is_mean"])
        ),
    )


def _effects(plan: Json) -> Markup | None:
    if not plan["effects"]:
        return None
    caution = (
        "These are patterns in the history. If two inputs always changed together, the effect is shared "
        "between them."
    )
    return section("What the inputs do", bullets(plan["effects"]), remark(caution))


def _worst(backtest: Json) -> Markup | None:
    rows = [
        [name, *_errors(own), _share(own[2])]
        for name, own in backtest["series"].items()
        if _is_number(own[0])
    ]
    if not rows:
        return None
    marks = [mark for chart in backtest["charts"] for mark in _marks(chart, backtest["level"])]
    return section(
        "The worst series" if len(rows) > 1 else "The worst forecast",
        table(["", "MASE", "Bias", "Inside the interval"], rows[:N_WORST]),
        remark(
            "MASE is the mean absolute error, divided by the error of repeating the last season in the "
            "earlier history. Lower is better. A positive bias means that the forecasts were too high. "
            "Each picture shows the backtest's worst forecast of a series."
        ),
        legend(mark for mark in marks if mark.shape != "dots"),
        columns(*(_drawn(chart, backtest["level"], 170, 3) for chart in backtest["charts"])),
    )


def every_series(plan: Json, backtest: Json | None) -> Markup:
    rows = plan["series"]
    return figure(
        f"The forecast of each of the {len(rows):,} series" if rows[1:] else "", _sums(plan, rows, backtest)
    )


def _sums(plan: Json, rows: list[list[Any]], backtest: Json | None) -> Markup:
    steps, errors = _steps(plan["horizon"]), backtest["series"] if backtest else None
    return table(
        ["", f"Last {steps}", f"Next {steps}", "First step", f"Its {100 * plan['level']:g}% interval"]
        + ["MASE", "Bias"] * bool(backtest),
        (
            [name, *map(amount, (before, total, first)), _interval(low, high)]
            + ([] if errors is None else _errors(errors.get(name, [None] * 2)))
            for name, before, total, first, low, high in rows
        ),
    )


def _drawn(chart: Chart, level: float, height: int, n_ticks: int) -> Markup:
    ticks = date_ticks(chart["times"][0], chart["times"][-1], n_ticks + 1) if chart["is_dated"] else None
    drawn = line_chart(f"The forecast of {chart['title']}", _marks(chart, level), height, ticks)
    return figure(chart["title"], drawn)


def _marks(chart: Chart, level: float) -> list[Mark]:
    past, ahead = chart["times"][: len(chart["history"])], chart["times"][len(chart["history"]) :]
    band = [step for step in zip(ahead, chart["lower"], chart["upper"], strict=True) if _is_number(step[1])]
    outline = [(time, low) for time, low, _ in band] + [(time, high) for time, _, high in band[::-1]]
    marks = [
        Mark("History", past, chart["history"], "muted"),
        Mark(f"{100 * level:g}% interval", [x for x, _ in outline], [y for _, y in outline], "model", "area"),
        Mark("Actual", ahead[: len(chart["actual"])], chart["actual"], "ink"),
        Mark("Forecast", ahead, chart["forecast"], "model"),
    ]
    return marks + [Mark("Forecast", ahead, chart["forecast"], "model", "dots")] * (
        len(ahead) <= _SHORT_HORIZON
    )


def amount(value: float | None) -> str:
    """With about three significant digits, but every digit of a whole number."""
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e15 else f"{value + 0.0:.3g}"


def _interval(low: float | None, high: float | None) -> str:
    return f"{amount(low)} to {amount(high)}" if _is_number(low) else "-"


def _errors(figures: list[float | None]) -> list[str]:
    mase, bias = figures[:2]
    return [f"{mase:.2f}" if _is_number(mase) else "-", f"{bias:+.0%}" if _is_number(bias) else "-"]


def _share(value: float | None) -> str:
    return f"{value:.0%}" if _is_number(value) else "-"


def _span(plan: Json) -> str:
    first, last = plan["steps"][0], plan["steps"][-1]
    return f"from {first} to {last}" if first != last else f"at {first}"


def _steps(count: int) -> str:
    return "step" if count == 1 else f"{count:,} steps"


def _paragraph(text: str) -> Markup:
    return element("p", text)


def _is_number(value: float | None) -> bool:
    return value is not None and math.isfinite(value)
