import pytest
import torch
from torch.nn import functional as F

from vi2d.backbones.vi2d import VI2DMamba
from vi2d.errors import UserError

EQUIVARIANT = [
    {"pooling": "mean"},
    {"pooling": "sum"},
    {"pooling": "attention", "depth": 2},
    {"pooling": "mean", "coupling": "feedback"},
    {"pooling": "attention", "coupling": "feedback"},
]


def build(length=24, **options):
    torch.manual_seed(0)
    return VI2DMamba(5, length, **{"n_patches": 8} | options)


@pytest.fixture
def series():
    return torch.randn(2, 24, 5, generator=torch.Generator().manual_seed(1))


@pytest.mark.parametrize("options", EQUIVARIANT, ids=str)
def test_permuting_the_channels_permutes_the_encoding_and_nothing_else(options, series):
    model, order = build(**options), [3, 0, 4, 2, 1]
    plain, permuted = model(series), model(series[..., order])
    torch.testing.assert_close(permuted.tokens, plain.tokens[:, order])
    torch.testing.assert_close(permuted.details, plain.details)


@pytest.mark.parametrize("options", [{"coupling": "ordered"}, {"channel_embedding": True}], ids=str)
def test_the_ordered_scan_and_channel_embeddings_depend_on_the_order(options, series):
    model = build(**options)
    assert (model(series.flip(2)).tokens.flip(1) - model(series).tokens).abs().max() > 1e-4


@pytest.mark.parametrize("options", EQUIVARIANT, ids=str)
@pytest.mark.parametrize("channels", [1, 40])
def test_one_set_of_weights_runs_on_any_channel_count(options, channels):
    model, other = build(**options), VI2DMamba(channels, 24, n_patches=8, **options)
    other.load_state_dict(model.state_dict())
    series = torch.randn(2, 24, channels)
    assert model(series).tokens.shape == (2, channels, 8, 16)
    assert torch.equal(model(series).tokens, other(series).tokens)


@pytest.mark.parametrize("options", [*EQUIVARIANT, {"coupling": "ordered"}], ids=str)
def test_a_change_in_one_channel_reaches_the_others_but_no_other_sample(options, series):
    model = build(branches=("long",), **options)  # One branch, so that it cannot pass through the gate.
    changed = series.clone()
    changed[0, :, 0] += 3
    moved = (model(changed).tokens - model(series).tokens).abs().amax((2, 3))
    assert (moved[0] > 1e-5).all()
    assert (moved[1] == 0).all()


@pytest.mark.parametrize(
    ("length", "fill"),
    [(4096, None), (4096, 3.0), (24, 0.0), (24, 1e6)],
    ids=["long", "long constant", "zero", "huge"],
)
def test_outputs_and_gradients_stay_finite(length, fill):
    model = build(length, patch=1, pooling="attention")
    tokens = model(torch.randn(1, length, 2) if fill is None else torch.full((1, length, 2), fill)).tokens
    tokens.square().mean().backward()
    assert tokens.shape == (1, 2, length, 16)
    assert tokens.isfinite().all()
    assert all(weight.grad.isfinite().all() for weight in model.blocks.parameters())


@pytest.mark.parametrize("coupling", ["field", "feedback", "ordered"])
@pytest.mark.parametrize("pooling", ["mean", "attention"])
def test_every_weight_of_a_block_learns(coupling, pooling, series):
    model = build(coupling=coupling, pooling=pooling)
    model(series).tokens.square().sum().backward()
    assert [name for name, weight in model.blocks.named_parameters() if not weight.grad.any()] == []


@pytest.mark.parametrize("branches", [("long",), ("spectral", "short"), ("long", "short", "spectral")])
def test_the_gate_weighs_the_chosen_branches_for_each_sample(branches, series):
    model = build(branches=branches, depth=2)
    gate = model(series).details["gate"]
    assert gate.shape == (2, 2, len(branches))
    assert model.branches == tuple(sorted(branches, key=["long", "short", "spectral"].index))
    torch.testing.assert_close(gate.sum(-1), torch.ones(2, 2))
    assert torch.equal(gate[0], gate[1]) == (len(branches) == 1)


@pytest.mark.parametrize(("branch", "causal"), [("long", True), ("short", True), ("spectral", False)])
def test_only_the_spectral_branch_looks_ahead(branch, causal, series):
    model, changed = build(branches=(branch,)), series.clone()
    changed[:, -1] += 1
    assert torch.equal(model(changed).tokens[:, :, :-1], model(series).tokens[:, :, :-1]) == causal


def test_each_branch_starts_with_steps_in_its_range():
    branches = build(short_step=(2.0, 3.0)).blocks[0].branches
    for name, (low, high) in {"long": (0.1, 0.5), "short": (2, 3), "spectral": (0.001, 0.01)}.items():
        steps = F.softplus(branches[f"{name}_ssm"].step[1].bias)
        assert low <= steps.min() < steps.max() <= high


@pytest.mark.parametrize(
    "option", [{"input_rule": "zoh"}, {"pooling": "sum"}, {"coupling": "feedback"}], ids=str
)
def test_a_switch_changes_the_output_of_the_same_weights(option, series):
    plain, switched = build(), build(**option)
    switched.load_state_dict(plain.state_dict())
    assert (switched(series).tokens - plain(series).tokens).abs().max() > 1e-4


@pytest.mark.parametrize("coupling", ["field", "feedback", "ordered"])
def test_autocast_stays_close_to_float32(coupling, series):
    model = build(coupling=coupling)
    with torch.autocast("cpu", torch.bfloat16):
        tokens = model(series).tokens
    tokens.float().sum().backward()
    torch.testing.assert_close(tokens.float(), model(series).tokens, rtol=0.05, atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pooling": "men"}, "Unknown pooling 'men'. Did you mean 'mean'"),
        ({"coupling": "order"}, "Did you mean 'ordered'"),
        ({"input_rule": "exact"}, "Choose from: euler, zoh"),
        ({"branches": ()}, "one or more of long, short, spectral"),
        ({"branches": ("long", "long")}, "each once"),
        ({"branches": ("spectrum",)}, "Did you mean 'spectral'"),
        ({"long_step": (0.5, 0.1)}, r"long_step must be \[low, high\]"),
        ({"spectral_step": (0.1,)}, r"spectral_step must be \[low, high\]"),
        ({"pooling": "sum", "coupling": "feedback"}, "pooling=sum needs coupling=field"),
        ({"modes": 0}, "modes must be above 0"),
        ({"dropout": 1.0}, "dropout must be"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(UserError, match=message):
        build(**options)


def test_channel_embeddings_refuse_another_channel_count():
    with pytest.raises(UserError, match="embeds 5 channels, but got 1"):
        build(channel_embedding=True)(torch.zeros(1, 24, 1))
