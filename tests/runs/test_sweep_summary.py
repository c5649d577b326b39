import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import rankdata

from vi2d.runs.sweep.jobs import Job
from vi2d.runs.sweep.pages import render_markdown, render_page
from vi2d.runs.sweep.ranking import Group
from vi2d.runs.sweep.results import Row, label_jobs, results_table
from vi2d.runs.sweep.summary import summarise
from vi2d.runs.tables import to_csv

BASE = {"task.name": "long_forecast", "data.source": "etth1", "backbone.name": "a", "seed": 0}


def rows_of(*jobs, given=None):
    """Each job: (its keys, validation loss, test score). With no score it has failed."""
    made = [Job(str(index), None, BASE | keys) for index, (keys, *_) in enumerate(jobs)]
    given = list(dict.fromkeys(key for keys, *_ in jobs for key in keys)) if given is None else given
    rows = []
    for job, labels in label_jobs(made, [], given):
        _, loss, score = jobs[int(job.name)]
        result = {"validation_loss": loss, "metrics": {"mse": score, "accuracy": score}}
        rows.append(
            Row(job, labels, "failed", "<b>|") if score is None else Row(job, labels, "done", "", result)
        )
    return rows


def summary_of(*jobs, **options):
    (summary,) = summarise(rows_of(*jobs, **options))
    return summary


def column(summary, name):
    return [cells[summary.results.headers.index(name)] for cells in summary.results.rows]


@given(st.integers(0, 1000))
def test_mean_ranks_are_scipys_ranks_of_the_validation_loss_whatever_the_test_says(seed):
    random = np.random.default_rng(seed)
    losses = random.integers(0, 3, (4, 3, 2)).astype(float)
    summary = summary_of(
        *(
            ({"task.horizon": horizon, "backbone.name": "abc"[model], "seed": repeat}, loss, random.random())
            for (horizon, model, repeat), loss in np.ndenumerate(losses)
        )
    )
    expected = rankdata(losses.mean(2), axis=1).mean(0)
    assert summary.mean_ranks == pytest.approx(
        {f"backbone={name}": expected[i] for i, name in enumerate("abc")}
    )
    assert list(summary.mean_ranks.values()) == sorted(summary.mean_ranks.values())


@pytest.mark.parametrize(
    ("key", "source", "is_ranked"),
    [
        *((key, "etth1", False) for key in ("task.loss", "task.horizon", "data.target", "task.future_key")),
        *((key, "etth1", True) for key in ("train.lr", "head.name", "task.linear_path", "task.lookback")),
        ("task.lookback", "PEMS08", False),
    ],
)
def test_only_losses_that_measure_the_same_thing_are_ranked(key, source, is_ranked):
    summary = summary_of(*(({"data.source": source, key: value}, value, 1.0) for value in (1.0, 2.0)))
    assert ("rank" in summary.results.headers) == bool(summary.mean_ranks) == is_ranked
    assert any("no such rival" in note for note in summary.notes) != is_ranked


def test_a_failed_seed_is_left_out_for_every_rival():
    a, b = ({"backbone.name": name} for name in "ab")
    summary = summary_of(
        (a, 1.0, 1.0), (a | {"seed": 1}, 9.0, 3.0), (b, 2.0, 5.0), (b | {"seed": 1}, None, None)
    )
    assert column(summary, "rank") == ["1", "2"]
    assert column(summary, "seeds") == ["2", "1 of 2"]
    assert column(summary, "mse") == [f"2.0000 ± {np.std([1, 3], ddof=1):.4f}", "5.0000"]


def test_a_setting_gains_nothing_by_failing_on_a_hard_problem():
    scores = {(1, "a"): 1.0, (1, "b"): 2.0, (2, "a"): 3.0, (2, "b"): 4.0, (3, "a"): 90.0, (3, "b"): None}
    summary = summary_of(*(({"task.horizon": h, "backbone.name": b}, s, s) for (h, b), s in scores.items()))
    assert summary.settings.headers == ["setting", "mean rank on 2 problems", "mean test mse on 2 problems"]
    assert summary.settings.rows == [["backbone=a", "1.00", "2.0000"], ["backbone=b", "2.00", "3.0000"]]


def test_classification_without_validation_is_not_ranked_and_says_why():
    rows = rows_of(*(({"task.name": "classification", "backbone.name": name}, None, 0.5) for name in "ab"))
    summaries = summarise(rows)
    assert not summaries[0].mean_ranks
    for text in (render_markdown(summaries, rows), render_page("uea", summaries, rows)):
        assert "a setting by. To get one for classification, add task.validation" in text


def test_jobs_between_which_a_default_changed_are_not_taken_for_repeats():
    summary = summary_of(
        ({"train.lr": 0.1}, 1.0, 1.0), ({"train.lr": 0.2, "seed": 1}, 1.0, 1.0), given=["seed"]
    )
    assert column(summary, "train.lr") == ["0.1", "0.2"]


def test_a_users_text_stays_text_in_every_output():
    rows = rows_of(({"data.source": "=<i>|*.csv"}, 1.0, 1.0), ({"data.source": "b"}, None, None))
    summaries = summarise(rows)
    assert "\n'=<i>|*.csv,0,done," in to_csv(results_table(rows))
    markdown, page = render_markdown(summaries, rows), render_page("<u>", summaries, rows)
    assert r"| =\<i\>\|\*.csv |" in markdown
    assert r"\<b\>\|" in markdown
    assert "&lt;i&gt;" in page
    assert not any(tag in page for tag in ("<i>", "<b>", "<u>"))


@pytest.mark.parametrize("key", ["task.pattern_weight", "task.residual_weight", "task.smoothing"])
def test_a_key_of_the_anomaly_scorer_is_a_setting_and_no_problem_of_its_own(key):
    assert not Group({}, rows_of(({"task.name": "anomaly"}, 1.0, 1.0))).defines_problem(key)
