import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.runs.children import write_uea_set
from vi2d.cli import main
from vi2d.data import UEA_PAPER_SETS
from vi2d.errors import UserError
from vi2d.runs.keys import parse_arguments
from vi2d.runs.sweep.grid import expand, split_values
from vi2d.runs.sweep.jobs import make_plan

ABLATION = """
task: anomaly
data: demo
backbone: {name: vi2d, width: 8}
sweep:
  seed: [0, 1]
variants:
  full:
  long_only: {backbone.branches: [long]}
  rival:
    backbone: s2tx
    sweep: {train.lr: [0.1, 0.2]}
"""


@pytest.fixture(autouse=True)
def _beside_the_ablation(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ablation.yaml").write_text(ABLATION)


def jobs_of(line):
    return make_plan(expand(parse_arguments(line.split()))).jobs


def values_of(line, *keys):
    return [(job.variant, *(job.identity.get(key) for key in keys)) for job in jobs_of(line)]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a, b", ["a", "b"]),
        ("[a,b]", ["[a,b]"]),
        ("[a,b],c,[[d,e],f]", ["[a,b]", "c", "[[d,e],f]"]),
        (r"sales\, 2024.csv,C:\data\b.csv", ["sales, 2024.csv", r"C:\data\b.csv"]),
        ("", [""]),
    ],
)
def test_commas_split_unless_bracketed_or_escaped(text, values):
    assert split_values("key", text) == values


@given(
    st.lists(st.lists(st.text("ab1.", min_size=1), min_size=1).map(",".join).map("[{}]".format), min_size=1)
)
def test_joined_lists_come_apart_again(values):
    assert split_values("key", ",".join(values)) == values


def test_the_product_has_each_combination_once_with_the_last_key_fastest():
    line = "task=anomaly data=demo train.lr=0.1,1e-1,0.2 seed=3,4"
    assert values_of(line, "train.lr", "seed") == [(None, lr, seed) for lr in (0.1, 0.2) for seed in (3, 4)]


def test_a_jobs_folder_does_not_depend_on_what_else_is_swept():
    (alone,) = jobs_of("task=anomaly data=demo")
    assert jobs_of("seed=1,0 backbone=sst,vi2d_causal data=demo task=anomaly")[-1].name == alone.name


def test_each_variant_runs_the_files_sweep_and_its_own():
    assert values_of("config=ablation.yaml variant=full,long_only", "seed", "backbone.branches") == [
        *(("full", seed, ["long", "short", "spectral"]) for seed in (0, 1)),
        *(("long_only", seed, ["long"]) for seed in (0, 1)),
    ]
    assert values_of("config=ablation.yaml variant=rival seed=7", "seed", "train.lr") == [
        ("rival", 7, 0.1),
        ("rival", 7, 0.2),
    ]


def test_a_files_backbone_options_do_not_pass_to_another_backbone():
    widths = dict(values_of("config=ablation.yaml seed=0", "backbone.width"))
    assert widths["full"] == 8 != widths["rival"]


def test_several_files_are_variants(tmp_path):
    for window in (20, 30):
        (tmp_path / f"{window}.yaml").write_text(f"task: {{name: anomaly, window: {window}}}")
    assert values_of("config=20.yaml,30.yaml data=demo", "task.window") == [("20.yaml", 20), ("30.yaml", 30)]


def test_all_is_the_sets_on_disk_and_paper_is_the_papers_ten(tmp_path, monkeypatch):
    monkeypatch.setattr("vi2d.data.named.catalogue._cache", lambda: tmp_path / "cache")
    line = "task=classification data=UEA data.root=. data.name="
    with pytest.raises(UserError, match="every UEA set on disk, and there is none"):
        jobs_of(line + "all")
    for name in ("Mine", "Heartbeat"):
        write_uea_set(tmp_path, name)
    assert values_of(line + "all", "data.name") == [(None, "Heartbeat"), (None, "Mine")]
    plan = make_plan(expand(parse_arguments((line + "paper").split())))
    assert [job.identity["data.name"] for job in plan.jobs] == list(UEA_PAPER_SETS)
    assert len(plan.obstacles) == 9, "a set that cannot be downloaded fails only its own jobs"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("data=demo seed=0,x", "seed must be a whole number"),
        ("data=demo seed=0,,1", "has an empty value"),
        ("data=demo backbone.branches=[long,short", "never closed"),
        ("data=demo backbone=vi2d,s2xt", "Did you mean 's2tx'"),
        ("data=demo backbone=vi2d,s2tx backbone.pooling=sum", "Unknown key 'backbone.pooling'"),
        ("data=demo backbone.pooling=mean,attenton", "Did you mean 'attention'"),
        ("data=demo head=bottleneck,pooled", "head=pooled gives class scores"),
        ("data=demo,dmeo", "Did you mean 'demo'"),
        ("data=demo,absent.csv", "There is no file absent.csv"),
        ("data=demo data.label=null,fault", "data.label has no effect"),
        ("data=demo train.eval_batch_size=1,2", "cannot be swept"),
        ("data=demo variant=full", "there are none"),
        ("seed=0,1", "Choose the data"),
        ("config=ablation.yaml variant=ful", "Did you mean 'full'"),
        ("config=ablation.yaml backbone.branches=[short]", "The variant long_only sets backbone.branches"),
        ("config=ablation.yaml backbone=sst", "The variant long_only sets backbone.branches"),
    ],
)
def test_a_mistake_in_any_job_fails_before_any_work(keys, message, tmp_path, capsys):
    assert main(["sweep", "task=anomaly", *keys.split(), "out=out"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("variants: [a, b]", "with no dashes"),
        ("sweep: {seed: 1}", "must be a list"),
        ("variants: {a: 1}", "variant a"),
    ],
)
def test_a_malformed_file_is_told_the_form(content, message, tmp_path):
    (tmp_path / "bad.yaml").write_text(content)
    with pytest.raises(UserError, match=message):
        expand({"config": "bad.yaml"})
