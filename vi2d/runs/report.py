"""report.html: one page about a run, with no script and nothing to fetch."""

import json
from typing import Any

from markupsafe import Markup

from vi2d.pages.charts import Mark, bar_chart, line_chart
from vi2d.pages.figures import format_metric
from vi2d.pages.page import bullets, columns, element, figure, folded, page, remark, section, table
from vi2d.pages.scores import Metrics, best_value, comparison, defined_keys, metric_header
from vi2d.tasks.base import Task

Json = dict[str, Any]


def render_report(summary: Json, records: list[Json], settings: Json, task: type[Task]) -> str:
    """The page about a run. summary: as in metrics.json. records: one per entity."""
    details = [
        f"Backbone {summary['backbone']}",
        f"{summary['protocol']} protocol",
        f"trained for {_duration(summary['train_seconds'])}",
        f"{summary['n_processes']} process{'es' * (summary['n_processes'] > 1)}",
        f"{summary['scan_backend']} scan",
    ]
    return page(
        f"{task.title or summary['task']} on {summary['data']}",
        " · ".join(details),
        task.opening({record["name"]: record["result"]["picture"] for record in records}),
        _results(summary, task),
        section("Notes", bullets(summary["notes"])) if summary["notes"] else None,
        *(_single(records[0], task) if len(records) == 1 else _several(records, summary["backbone"], task)),
        _settings(settings),
    )


def _results(summary: Json, task: type[Task]) -> Markup:
    headline, glossary = task.headline, task.metrics
    model, metrics, baselines = summary["backbone"], summary["metrics"], summary["baselines"]
    methods = {model: metrics, **baselines}
    bars = None
    if metrics.get(headline) is not None:
        bars = bar_chart(((name, row.get(headline)) for name, row in methods.items()), emphasised=[model])
    meanings = {glossary[key].title: glossary[key].meaning for key in defined_keys(methods.values())}
    return section(
        "Against the baselines",
        element("p", _verdict(model, metrics, baselines, task)),
        bars,
        comparison(_with_variants(model, metrics, summary, task) | baselines, glossary),
        folded("What the figures mean", _definitions(meanings)),
    )


def _with_variants(model: str, metrics: Metrics, holder: Json, task: type[Task]) -> dict[str, Metrics]:
    return {model: metrics} | {f"{model}, {name}": holder[name] for name in task.variants if name in holder}


def _verdict(model: str, metrics: Metrics, baselines: dict[str, Metrics], task: type[Task]) -> str:
    title, direction, _ = metric = task.metrics[task.headline]
    own, rival = metrics.get(task.headline), _best_baseline(baselines, task)
    if own is not None and (not baselines or not direction):
        return f"{title} on the test data is {format_metric(own)}."
    if own is None or rival is None:
        return f"{title} is not defined on this test data, so nothing is ranked by it."
    name, theirs = rival
    standing = "ahead of" if best_value(metric, [own, theirs]) == own else "behind"
    if format_metric(own) == format_metric(theirs):
        standing = "level with"
    return (
        f"{title} on the test data is {format_metric(own)}, so {model} is {standing} the best baseline, "
        f"{name}, at {format_metric(theirs)}. {'Higher' if direction > 0 else 'Lower'} is better."
    )


def _best_baseline(baselines: dict[str, Metrics], task: type[Task]) -> tuple[str, float] | None:
    key = task.headline
    known = [(name, value) for name, row in baselines.items() if (value := row.get(key)) is not None]
    return max(known, key=lambda pair: task.metrics[key].direction * pair[1], default=None)


def _single(record: Json, task: type[Task]) -> list[Markup | None]:
    picture = task.draw(record["result"]["picture"])
    return [
        picture and section(task.picture_title, picture),
        section("Learning curve", _learning_curve(record["history"])),
    ]


def _several(records: list[Json], model: str, task: type[Task]) -> list[Markup]:
    headline, glossary = task.headline, task.metrics
    keys = defined_keys(record["result"]["metrics"] for record in records)
    rows, details = [], []
    for index, record in enumerate(records):
        result = record["result"]
        rows.append([record["name"], *(format_metric(result["metrics"].get(key)) for key in keys)])
        brief = f"{glossary[headline].title} {format_metric(result['metrics'].get(headline))}"
        if rival := _best_baseline(result["baselines"], task):
            brief += f" · best baseline {format_metric(rival[1])} ({rival[0]})"
        own = _with_variants(model, result["metrics"], result.get("variants", {}), task)
        details.append(
            folded(
                element("span", record["name"], element("span", brief, class_="remark")),
                task.draw(result["picture"]),
                comparison(own | result["baselines"], glossary),
                figure("Learning curve", _learning_curve(record["history"])),
                is_open=index == 0,
            )
        )
    return [
        section(
            f"The {len(records)} entities", table(["", *(metric_header(glossary[key]) for key in keys)], rows)
        ),
        section(f"{task.picture_title} by entity", *details),
    ]


def _learning_curve(history: Json) -> Markup:
    """Two charts, since a task may train on one loss and validate on another."""
    if not history["curve"]:
        return remark("Nothing was trained.")
    steps, training, validation = zip(*history["curve"], strict=True)
    kept, charts = history["best_step"], []
    for title, losses in {"Training loss": training, "Validation loss": validation}.items():
        if any(loss is not None for loss in losses):
            at_kept = [loss if step == kept else None for step, loss in zip(steps, losses, strict=True)]
            marks = [Mark(title, steps, losses, "model"), Mark("Kept", steps, at_kept, "ink", "dots")]
            charts.append(figure(title, line_chart(f"{title} by optimiser step", marks, height=130)))
    return element(
        "div",
        columns(*charts),
        remark(
            f"{history['step']:,} optimiser steps in {_duration(history['seconds'])}. "
            f"The dot is step {kept:,}, whose weights are kept."
        ),
    )


def _settings(settings: Json) -> Markup:
    groups = {name: keys for name, keys in settings.items() if isinstance(keys, dict)}
    groups["run"] = {key: value for key, value in settings.items() if key not in groups}
    figures = []
    for name, keys in groups.items():
        written = {
            key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
            for key, value in keys.items()
            if value is not None
        }
        figures.append(figure(name, _definitions(written)))
    return section(
        "Settings",
        element("div", *figures, class_="flowing"),
        remark("config.yaml, beside this page, repeats the run with them."),
    )


def _definitions(terms: dict[str, str]) -> Markup:
    return element("dl", *(element("dt", term) + element("dd", text) for term, text in terms.items()))


def _duration(seconds: float) -> str:
    if seconds >= 120:
        return f"{seconds / 60:.0f} min"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
