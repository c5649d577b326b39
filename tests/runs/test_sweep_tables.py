import re
import shutil
import subprocess

import pytest

from vi2d import Glossary, Task
from vi2d.data.named.catalogue import SETS
from vi2d.data.named.published import Benchmark, _catalogue, published_figures
from vi2d.data.named.uea import UEA_SETS
from vi2d.pages.document import Best, Section, TextTable
from vi2d.pages.figures import format_spread
from vi2d.pages.latex import as_latex, as_text
from vi2d.runs.sweep.jobs import Job
from vi2d.runs.sweep.pages import render_latex, render_markdown, render_page
from vi2d.runs.sweep.results import Row, label_jobs
from vi2d.runs.sweep.summary import summarise
from vi2d.tasks import task_class
from vi2d.training.checkpoint import TrainingHistory

LONG = {"task.name": "long_forecast", "data.source": "etth1", "task.horizon": 96, "protocol": "strict"}
SMD = {"task.name": "anomaly", "data.source": "smd", "protocol": "strict"}
AWKWARD = r"[a]_b & 5% $x^2$ #1 {\input{x}} ~<|>*--\"`'' é ß Ж 温度 😀"


def job(model, score, base=LONG, variant=None, keys=(), **result):
    """With the score "failed" or "pending", that is the job's status."""
    identity = base | {"backbone.name": model, "seed": 0} | dict(keys)
    headline = task_class(identity["task.name"]).headline
    return identity, variant, score if isinstance(score, str) else {"metrics": {headline: score}} | result


def rows_of(jobs):
    made = [Job(f"job {index}", variant, identity) for index, (identity, variant, _) in enumerate(jobs)]
    given = [] if made[0].variant else list(dict.fromkeys(key for one in made for key in one.identity))
    results = {one.name: result for one, (*_, result) in zip(made, jobs, strict=True)}
    return [
        Row(one, labels, result)
        if isinstance(result := results[one.name], str)
        else Row(one, labels, "done", "", result)
        for one, labels in label_jobs(made, [], given)
    ]


def markdown(*jobs):
    rows = rows_of(jobs)
    return render_markdown(summarise(rows), rows)


def tables(*jobs):
    (summary,) = summarise(rows_of(jobs))
    return {title: blocks[0] for title, blocks in summary.comparison if isinstance(blocks[0], TextTable)}


def on_sets(count, models="abc", base=LONG):
    """Each model's score is above that of the one before it, on every set."""
    return [
        job(model, (1 + index) * (1 + n) / 10, base, keys={"data.source": f"set{n}"})
        for n in range(count)
        for index, model in enumerate(models)
    ]


def test_the_table_has_means_deviations_baselines_costs_and_published_figures():
    scores = {("a", 96): (0.5, 0.7), ("b", 96): (0.4, 0.4), ("a", 7): (0.2, 0.4), ("b", 7): (0.9, "failed")}
    text = markdown(
        *(
            job(
                model,
                score,
                keys={"task.horizon": horizon, "seed": seed},
                baselines={"ridge": {"mse": 0.45 if horizon == 96 else 0.25}},
                parameters=1000 + horizon * (model == "a") * 2,
                train_seconds=1 + seed,
            )
            for (model, horizon), own in scores.items()
            for seed, score in enumerate(own)
        )
    )
    expected = """
        | set | a | b | ridge (baseline) | VI 2D Mamba (published) | S2TX (published) | SST (published) |
        | --- | --: | --: | --: | --: | --: | --: |
        | etth1 horizon=96 | 0.6000 ± 0.1414 | **0.4000 ± 0.0000** | 0.4500 | 0.365 | 0.376 | 0.381 |
        | etth1 horizon=7 | 0.3000 ± 0.1414 | 0.9000 (n=1) | **0.2500** | - | - | - |
        | Mean of 2 sets | 0.4500 | 0.6500 | **0.3500** | | | |
        | Parameters | 1,103 | 1,000 | | | | |
        | Training seconds | 1.5 | 1.2 | | | | |"""
    assert " ".join(expected.split()) in " ".join(text.split())
    assert "SST: Xu et al., doi:10.1145/3746252.3761394, Table 3. Its look-back is 672" in text
    assert "several come from the same data" in text


@pytest.mark.parametrize(("base", "order"), [(LONG, "abc"), (SMD, "cba")])
def test_ranks_and_tests_follow_the_metrics_direction(base, order):
    text = markdown(*on_sets(7, base=base))
    assert "{} 1.00, {} 2.00, {} 3.00".format(*order) in text
    assert "{0} is better than {1}, {2}; {1} is better than {2}.".format(*order) in text
    assert "| {0} | {1} | 7 | 0 | 0 | 0.0156 | 0.0469 | {0} |".format(*order) in text
    assert "This compares test scores" in text
    assert "same data, so" not in text


@pytest.mark.parametrize(
    ("jobs", "said"),
    [
        (on_sets(6), "6 sets are too few for any pair to differ significantly"),
        (on_sets(6, "ab"), "Friedman's test needs three models"),
        (on_sets(1), "No test of significance was made: that needs several sets"),
        ([*on_sets(3), job("a", 0.1)], "not every model has a score there: 'etth1 horizon=96'"),
        ([*on_sets(3), job("d", "failed", keys={"data.source": "set0"})], "no score at all: 'd'"),
        ([job("a", None), job("b", "pending")], "fewer than two models have a test MSE"),
    ],
)
def test_what_limits_the_tests_is_said(jobs, said):
    assert said in markdown(*jobs)


def test_a_metric_with_no_direction_has_no_best_and_no_test(monkeypatch):
    monkeypatch.setattr(task_class("long_forecast"), "metrics", Glossary())
    text = markdown(*on_sets(7))
    assert "**" not in text
    assert "do not say whether a higher mse is better" in text


@pytest.mark.parametrize(
    ("base", "key", "is_set"),
    [
        *((LONG, key, False) for key in ("task.loss", "task.lookback", "train.lr", "preset")),
        *((LONG, key, True) for key in ("task.horizon", "data.target", "the data's checksum")),
        (LONG | {"data.source": "pems08"}, "task.lookback", True),
        (SMD, "task.window", False),
        (SMD | {"task.name": "imputation"}, "task.hidden_share", True),
    ],
)
def test_only_what_changes_the_test_makes_another_set(base, key, is_set):
    sheet, *_ = tables(*(job("a", 0.5, base, keys={key: value}) for value in (1, 2))).values()
    assert (len(sheet.rows) - sheet.n_totals, sheet.kinds.count("") - 1) == ((2, 1) if is_set else (1, 2))


def test_a_key_may_move_the_test_of_one_set_and_not_of_another():
    keys = [{"data.source": name, "task.lookback": n} for name in ("pems08", "etth1") for n in (1, 2)]
    sheet, *_ = tables(*(job("a", 0.5, keys=own) for own in keys)).values()
    assert [row[1:3].count("0.5000") for row in sheet.rows[:3]] == [1, 1, 2]


def test_a_users_task_may_change_its_test_with_any_key_that_is_not_comparable(monkeypatch):
    monkeypatch.setattr(task_class("long_forecast"), "__module__", "mine")
    (sheet,) = tables(*(job("a", 0.5, keys={"task.loss": loss}) for loss in ("x", "y"))).values()
    assert [row[0] for row in sheet.rows[:2]] == ["etth1 horizon=96 loss=x", "etth1 horizon=96 loss=y"]


def test_variants_are_models_unless_they_choose_the_data():
    (sheet,) = tables(job("a", 0.5, SMD, "full"), job("a", 0.5, SMD, "ridge", {"train.lr": 1})).values()
    assert sheet.headers == ["set", "full", "ridge"]
    assert [type(cell) for cell in sheet.rows[0]] == [str, Best, Best]
    (sheet,) = tables(job("a", 0.5, SMD, "x"), job("a", 0.4, SMD, "y", {"data.source": "msl"})).values()
    assert sheet.rows[:2] == [["smd variant=x", "0.5000"], ["msl variant=y", "0.4000"]]


def test_one_set_is_tested_over_its_entities():
    def machines(gain):
        return {f"m{n}": {"auc_pr": (n + 1) * gain} for n in range(6)} | {"quiet": {"auc_pr": None}}

    rows = rows_of([job("a", 0.1, SMD, entities=machines(0.1)), job("b", 0.2, SMD, entities=machines(0.15))])
    rows[0].entity_baselines = {"m0": {"pca": {"auc_pr": 0.9}}}
    text = render_markdown(summarise(rows), rows)
    assert "| m0 | 0.1000 | 0.1500 | **0.9000** |\n| m1 | 0.2000 | **0.3000** | - |" in text
    assert "over 6 entities of smd, 1 being best: b 1.00, a 2.00" in text
    assert "b is better than a." in text
    assert "No test of significance" not in text


PUBLISHED = SMD | {"protocol": "published"}
UEA = {"task.name": "classification", "data.source": "UEA", "data.name": "Handwriting"}
M4 = {"task.name": "short_forecast", "data.source": "m4_yearly"}
PARTIAL = [
    "smd: 23 of 28 machines, in /data",
    "The set is partial, so its mean figures cannot be compared with those",
]


@pytest.mark.parametrize(
    ("one", "figure"),
    [
        (job("a", 0.1, PUBLISHED), "0.8374"),
        (job("a", 0.1, UEA), "0.353"),
        (job("a", 0.1, M4), "13.150"),
        (
            job("a", 0.1, M4 | {"data.source": "m4"}, notes=PARTIAL, entities={"yearly": {}, "daily": {}}),
            "0.773",
        ),
        (job("a", 0.1, M4 | {"data.source": "m4"}, notes=PARTIAL), None),
        (job("a", 0.1, M4, keys={"task.period": 4}), None),
        (job("a", 0.1, M4, keys={"task.horizon": 3}), None),
        (job("a", 0.1, SMD), None),
        (job("a", 0.1, PUBLISHED, notes=PARTIAL), None),
        (job("a", 0.1, PUBLISHED, keys={"data.entities": ["machine-1-1"]}), None),
        (job("a", 0.1, keys={"data.target": ["OT"]}), None),
        (job("a", 0.1, keys={"data.source": "/mine/etth1"}), None),
        (job("a", 0.1, keys={"task.name": "imputation", "task.horizon": None}), None),
    ],
)
def test_a_published_figure_stands_only_beside_the_same_measure(one, figure):
    text = markdown(one)
    assert f"| {figure} |" in text if figure else "(published)" not in text


def test_the_published_figures_name_known_sets_and_metrics_and_have_the_papers_means():
    names = {*SETS, *(f"uea_{name.lower()}" for name in UEA_SETS)}
    for benchmark, papers in _catalogue().items():
        assert benchmark.name in names
        assert all(own.keys() <= task_class(benchmark.task).metrics.keys() for own in papers.values())
    means = {"VI 2D Mamba": 0.397, "S2TX": 0.421, "SST": 0.439}  # on ETTh1, from other tables of the papers
    for horizon in (96, 192, 336, 720):
        for paper, own in published_figures(Benchmark("long_forecast", "etth1", horizon)).items():
            means[paper.model] -= float(own["mse"]) / 4
    assert means == pytest.approx(dict.fromkeys(means, 0), abs=1e-3)


def test_a_deviation_has_the_decimals_of_its_mean():
    assert format_spread([0.9, 0.9 + 1e-16]) == "0.9000 ± 0.0000"
    assert format_spread([1e-5, 3e-5]) == "2e-05 ± 1.41e-05"


def test_a_learning_rate_that_one_backbone_brings_along_is_stated():
    rows = rows_of([job("a", 0.1, keys={"train.lr": 0.01}), job("b", 0.2, keys={"train.lr": 0.005})])
    for row in rows:
        del row.labels["train.lr"]  # Nobody gave the key.
    text = render_markdown(summarise(rows), rows)
    assert "train.lr is 0.01 (a)." in text
    assert "train.lr is 0.005 (b)." in text
    assert "Further settings" not in markdown(job("a", 0.1), job("b", 0.2))


def test_caps_and_additions_are_stated_with_the_jobs_that_had_them():
    capped = SMD | {"train.max_steps": 0}
    text = markdown(
        job("a", 0.1, capped, additions=["a ridge"], notes=PARTIAL),
        job("b", 0.1, capped, additions=[], notes=PARTIAL),
        job("a", 0.1, capped, keys={"data.source": "msl", "data.entities": ["C-1"]}, additions=["a ridge"]),
        job("b", 0.1, capped, keys={"data.source": "msl", "data.entities": ["C-1"]}),
    )
    for statement in (
        "With train.max_steps=0, training ends after at most that many optimiser steps (all jobs).",
        r"With data.entities=\[C-1\], only these entities are used (every model on msl",
        "On disk is smd: 23 of 28 machines (every model on smd).",
        "- A ridge (a).",
        "- Nothing was added (b on smd).",
        "The additions were not recorded, since an earlier release made the runs (b on msl",
    ):
        assert statement in text


def test_a_network_that_validation_threw_away_is_named():
    notes = Task.remarks(None, TrainingHistory(best_step=0))
    assert "the network added nothing (b)." in markdown(job("a", 0.1), job("b", 0.1, notes=notes))


def test_links_are_relative_and_lead_to_a_report_or_an_error():
    rows = rows_of(
        [job("a", one, keys={"seed": seed}) for seed, one in enumerate([0.1, "failed", "pending"])]
    )
    summaries, targets = summarise(rows), ["job%200/report.html", "errors/job%201.txt"]
    assert re.findall(r'href="(.*?)"', render_page("", summaries, rows)) == targets
    assert re.findall(r"\]\((.*?)\)", render_markdown(summaries, rows)) == targets
    assert "1 of 3 jobs are done" in render_latex(summaries, rows)


def test_the_terminals_table_has_each_sets_baselines_at_their_best():
    def ridge(score):
        return {"baselines": {"ridge": {"mse": score}}}

    (summary,) = summarise(rows_of([job("a", 0.5, **ridge(0.7)), job("b", 0.6, **ridge(0.4))]))
    assert summary.brief.rows == [["a", "1", "0.5000"], ["b", "1", "0.6000"], ["ridge", "", "0.4000"]]
    (summary,) = summarise(rows_of([job("a", 0.5, **ridge(0.7))]))
    assert summary.brief.rows == [["a", "1", "0.5000"], ["ridge", "", "0.7000"]]


def test_names_stay_text_in_latex_and_html():
    assert as_text("[1]_a & 5% $^#{\\x}~--\n\0") == (
        r"{[}1{]}\_a \& 5\% \$\textasciicircum{}\#\{\textbackslash{}x\}\textasciitilde{}-\mbox{}- "
        r"\textbackslash{}x00"
    )
    rows = rows_of(on_sets(2, [AWKWARD, "<b>"]))
    assert r"\input{x}" not in render_latex(summarise(rows), rows)
    assert "<b>" not in render_page("", summarise(rows), rows)


def test_a_large_table_is_cut_into_parts_that_lose_no_cell():
    rows = [[f"r{row}", *(f"c{row}.{column}" for column in range(13))] for row in range(47)]
    latex = as_latex([Section("", [TextTable(["set", *"abcdefghijklm"], rows, 1, n_totals=1)])])
    assert latex.count(r"\begin{tabular}") == 4
    assert sorted(re.findall(r"c\d+\.\d+", latex)) == sorted(cell for row in rows for cell in row[1:])


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("file", ["results.tex", "paper.tex"])
def test_the_latex_compiles_alone_and_inside_a_paper(file, tmp_path):
    jobs = [*on_sets(2, [AWKWARD, "b", "c"]), job("b", 0.1), job("c", 0.1, keys={"data.source": AWKWARD})]
    rows = rows_of(jobs)
    (tmp_path / "results.tex").write_text(render_latex(summarise(rows), rows), "utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{results}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", file]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
    assert ended.returncode == 0, ended.stdout.decode(errors="replace")
