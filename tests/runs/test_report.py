import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vi2d.pages.charts import Mark, bar_chart, line_chart
from vi2d.pages.scores import Glossary, comparison
from vi2d.runs.report import render_report
from vi2d.tasks import list_tasks, task_class

ODD = """<script>alert("&")</script><img src='x'>"""


def forecast(name="load", bound=1.0):
    series = {"name": name, "history": [1.0, None, 2.0], "truth": [2.5, None], "forecast": [2.0, 3.0]}
    return {
        "level": 0.9,
        "series": [{**series, "lower": [bound] * 2, "upper": [bound] * 2}],
    }


def scores(name="flow"):
    rows = {"n_rows": 8, "rows": [0, 2, 4, 6], "scores": [0.0, 0.1, 900.0, 0.2], "threshold": 1.0}
    return {**rows, "span": [name, name], "events": [[4, 6]], "blame": [[name, 0.75]]}


def confusion(size, name="class"):
    counts = np.eye(size, dtype=int) * 5
    counts[1, 0] = 3
    return {"labels": [f"{name} {i}" for i in range(size)], "counts": counts.tolist()}


def report(picture, metrics=None, baselines=None, names=("only",), text="plain"):
    metrics, baselines = metrics or {"mse": 0.2}, baselines or {"ridge": {"mse": 0.3}}
    history = {"step": 4, "seconds": 1.0, "best_step": 4, "curve": [[0, None, None], [4, 0.5, None]]}
    result = {"metrics": metrics, "baselines": baselines, "picture": picture}
    summary = {
        "task": "long_forecast",
        "data": text,
        "backbone": "vi2d",
        "protocol": "strict",
        "notes": [text],
    }
    summary |= {"scan_backend": "cpu", "n_processes": 1, "train_seconds": 1.0, **result}
    records = [{"name": name, "result": result, "history": history} for name in names]
    name = "forecast" if "series" in picture else "anomaly" if "scores" in picture else "classification"
    glossary = Glossary({key: one for task in list_tasks() for key, one in task_class(task).metrics.items()})
    task = type("Shown", (task_class(name),), {"headline": next(iter(metrics)), "metrics": glossary})
    return render_report(summary, records, {"data": {"source": text, "target": [text]}, "seed": 0}, task)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes |= {name for name, _ in attrs}

    def handle_data(self, data):
        self.texts.append(data)


def marked_best(html):
    return re.findall(r'class="best"[^>]*>([^<]*)<', html)


@pytest.mark.parametrize("picture", [forecast(ODD), scores(ODD), confusion(2, ODD), confusion(100, ODD)])
def test_names_stay_text_and_the_page_fetches_and_runs_nothing(picture):
    html = report(picture, names=[ODD, ODD + "2"], text=ODD)
    page = Page(html)
    assert ODD in page.texts
    assert not {"script", "img", "link", "iframe"} & set(page.tags)
    assert not {"src", "href"} & page.attributes
    assert not re.search(r"url\(|@import|https?:", html)


def test_the_best_is_marked_by_each_metrics_direction():
    own = {"accuracy": 0.8, "log_loss": 0.7, "coverage": 0.9}
    html = report(confusion(2), own, {"majority": {"accuracy": 0.6, "log_loss": 0.5, "coverage": 0.95}})
    assert marked_best(html) == ["0.8000", "0.5000"]


@pytest.mark.parametrize(("own", "standing"), [(0.2, "ahead of"), (0.3, "level with"), (0.4, "behind")])
def test_the_verdict_compares_with_the_best_baseline(own, standing):
    html = report(forecast(), {"mse": own}, {"last_value": {"mse": 2.0}, "ridge": {"mse": 0.3}})
    assert f"vi2d is {standing} the best baseline, ridge, at 0.3000. Lower is better." in html


def test_undefined_figures_are_left_out():
    undefined = {"auc_pr": None, "alarm_rate": 0.1}
    html = report(forecast(bound=None), undefined, {"pca": undefined})
    assert "AUC-PR is not defined" in html
    assert marked_best(html) == []
    assert not re.search(r"\b(nan|None)\b|% interval", html)


def test_every_entity_has_a_row_and_a_picture():
    names = [f"machine-{number}" for number in range(80)]
    page = Page(report(scores(), names=names))
    assert all(page.texts.count(name) == 2 for name in names)
    assert page.texts.count("75%") == 80


@pytest.mark.parametrize("size", [2, 12, 100])
def test_mistakes_read_from_the_true_class_to_the_predicted_one(size):
    texts = Page(report(confusion(size))).texts
    assert texts[texts.index("class 1 → class 0") + 1] == "3"


def test_bars_are_as_long_as_their_values():
    chart = ElementTree.fromstring(bar_chart([("a", 2.0), ("b", 0.5), ("c", None)], emphasised=["b"]))
    assert [bar.get("width") for bar in chart.iter("rect")] == ["100.00%", "25.00%", "0.00%"]
    assert [bar.get("class") for bar in chart.iter("svg")] == ["muted", "model", "muted"]


@given(st.sampled_from([0, -3, 1e9]), st.floats(-3, 12), st.lists(st.integers(0, 9), min_size=2, max_size=5))
def test_a_line_read_against_its_axis_gives_the_values_back(level, power, digits):
    values = level + 10**power * np.array([-1, *digits])
    chart = ElementTree.fromstring(line_chart("", [Mark("", range(len(values)), values, "model")]))
    ticks = [text for text in chart.iter("text") if text.get("x") == "-6"]
    heights = [float(tick.get("y").rstrip("%")) / 100 for tick in ticks]
    labels = [float(tick.text.replace(",", "")) - level for tick in ticks]
    drawn = np.array(re.findall(r"[ML]\d+ (\d+)", next(chart.iter("path")).get("d")), dtype=float) / 2000
    assert len(ticks) >= 2
    read = np.polyval(np.polyfit(heights, labels, 1), drawn)
    np.testing.assert_allclose(read, values - level, atol=np.ptp(values) / 200)


def test_many_metrics_are_spread_over_tables_that_fit_the_page():
    html = comparison({"ours": {f"metric {n}": n / 100 for n in range(14)}}, Glossary())
    assert [part.count("<td") for part in html.split("<table")[1:]] == [8, 6]
