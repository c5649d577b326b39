"""What every registered backbone promises."""

import copy
import inspect

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from safetensors.torch import load_file, save_file

from tests.backbones.probes import NONLINEAR, SIGHTED, ElementCounter, build, noise, reach
from vi2d import UserError, create_backbone, list_backbones
from vi2d.backbones import backbone_class
from vi2d.layers.patching import ConvEmbedding, PatchEmbedding
from vi2d.ops import use_torch_backend

VARIANTS = [
    ("sst", {"norm": "batch", "dropout": 0.2}),
    ("sst", {"patcher": False}),
    ("sst", {"experts": "mamba"}),
    ("sst", {"experts": "attention"}),
    ("s2tx", {"cross_attention": False, "cross_variate": False, "local_fraction": 0.5}),
    ("mambaformer", {"embedding": "conv", "layout": "transformer"}),
    ("decompssm", {"mixer": "attention"}),
    ("decompssm", {"mixer": "mamba"}),
    ("decompssm", {"mixer": "mamba2", "depth": 2}),
    ("decompssm", {"gt_ssm": False}),
]
each_backbone = pytest.mark.parametrize("name", list_backbones())
each_variant = pytest.mark.parametrize(
    ("name", "options"), [(name, {}) for name in list_backbones()] + VARIANTS, ids=str
)
each_sighted = pytest.mark.parametrize("name", SIGHTED)
each_sighted_variant = pytest.mark.parametrize(
    ("name", "options"), [(name, {}) for name in SIGHTED] + VARIANTS, ids=str
)
TOKEN_PER_STEP = [
    *(
        ("vi2d", {"patch": 1, "branches": branches})
        for branches in (["long"], ["spectral"], ["long", "short"])
    ),
    *(("vi2d", {"patch": 1, "branches": ["short"], "coupling": one}) for one in ("ordered", "feedback")),
    ("vi2d", {"patch": 1, "branches": ["long"], "pooling": "attention"}),
    ("sst", {"patcher": False, "experts": "mamba"}),
    *(("mambaformer", {"patch": 1, "layout": layout}) for layout in ("transformer", "mambaformer")),
    ("control_linear", {"patch": 1}),
]


def holes(*shape):
    return noise(*shape, seed=3) > -0.5


@each_backbone
@pytest.mark.parametrize(("n_channels", "length"), [(1, 1), (1, 12), (2, 97), (963, 5), (2, 18_000)])
def test_extreme_shapes_give_the_stated_shape_and_few_tokens(name, n_channels, length):
    model = build(name, n_channels, length)
    with torch.no_grad():
        encoding = model(noise(1, length, n_channels))
    assert encoding.tokens.shape == (1, *model.output_shape)
    assert encoding.tokens.isfinite().all()
    assert model.output_shape.groups in (1, n_channels)
    assert model.output_shape.tokens == length if model.is_causal else model.output_shape.tokens <= 128


@pytest.mark.parametrize(
    ("name", "options"), [(name, {}) for name in list_backbones()] + VARIANTS + TOKEN_PER_STEP, ids=str
)
def test_is_causal_says_whether_each_step_has_a_token_that_reads_no_later_step(name, options):
    model, series = build(name, **options), noise(2, 48, 3)
    assert "is_causal" in vars(model) | vars(type(model))
    changed = torch.cat([series[:, :20], 9 * noise(2, 28, 3, seed=2)], 1)
    before, after = (model(one).tokens for one in (series, changed))
    is_unmoved = torch.allclose(before[:, :, :20], after[:, :, :20], rtol=0, atol=1e-6)
    assert model.is_causal == (model.output_shape.tokens == 48 and is_unmoved)


def test_the_blind_control_sees_neither_values_nor_gaps():
    model = build("control_blind")
    assert torch.equal(model(noise(2, 48, 3), holes(2, 48, 3)).tokens, model(noise(2, 48, 3, seed=2)).tokens)


def test_the_linear_control_is_linear():
    model, (a, b) = build("control_linear"), noise(2, 2, 48, 3)
    torch.testing.assert_close(model((a + b) / 2).tokens, (model(a).tokens + model(b).tokens) / 2)


@each_sighted
@settings(max_examples=8)
@given(n_channels=st.integers(1, 4), length=st.integers(1, 800))
def test_every_step_of_any_length_reaches_the_tokens(name, n_channels, length):
    assert reach(build(name, n_channels, length), noise(2, length, n_channels)).any(0).all()


@each_variant
def test_what_lies_under_the_mask_never_changes_the_output(name, options):
    model, series, mask = build(name, **options), noise(2, 48, 3), holes(2, 48, 3)
    clean, spoiled = model(series, mask), model(series.masked_fill(~mask, torch.nan), mask)
    assert clean.tokens.shape == (2, *model.output_shape)
    assert torch.equal(clean.tokens, spoiled.tokens)
    assert torch.equal(clean.aux_loss, spoiled.aux_loss)


@each_sighted_variant
def test_a_gap_differs_from_a_zero_and_a_full_mask_from_nothing(name, options):
    model, mask = build(name, **options), holes(2, 48, 3)
    series = noise(2, 48, 3) * mask
    plain = model(series).tokens
    assert not torch.allclose(model(series, mask).tokens, plain, atol=1e-4)
    torch.testing.assert_close(model(series, torch.ones_like(mask)).tokens, plain)


@each_backbone
def test_a_sample_with_nothing_observed_stays_finite(name):
    encoding = build(name)(noise(1, 48, 3), torch.zeros(1, 48, dtype=torch.bool))
    assert encoding.tokens.isfinite().all()
    assert encoding.aux_loss.isfinite()


@each_variant
def test_a_sample_does_not_depend_on_its_batch(name, options):
    model, series = build(name, **options), noise(3, 48, 3)
    together, alone = model(series), model(series[1:2])
    torch.testing.assert_close(together.tokens[1:2], alone.tokens, atol=1e-4, rtol=1e-4)
    for key, detail in together.details.items():
        torch.testing.assert_close(detail[1:2], alone.details[key], atol=1e-4, rtol=1e-4)


@each_variant
@pytest.mark.parametrize("autocast", [False, True], ids=["float32", "bfloat16"])
def test_gradients_reach_every_parameter(name, options, autocast):
    model = build(name, **options).train()
    with torch.autocast("cpu", torch.bfloat16, enabled=autocast):
        encoding = model(noise(2, 48, 3), holes(2, 48, 3))
    ((encoding.tokens * noise(*encoding.tokens.shape)).sum() + encoding.aux_loss).backward()
    assert [key for key, value in model.named_parameters() if value.grad is None] == []
    assert [key for key, value in model.named_parameters() if not value.grad.isfinite().all()] == []
    # A bias just before a batch norm is cancelled, so its gradient may round to exactly zero.
    idle = [key for key, value in model.named_parameters() if not value.grad.any()]
    assert [key for key in idle if not (key.endswith("bias") and options.get("norm") == "batch")] == []


@pytest.mark.parametrize("name", ["vi2d", "s2tx", "sst", "decompssm"])
def test_each_detail_gives_the_gradient_that_finite_differences_do(name):
    model, series, direction = build(name, depth=2), noise(2, 48, 3), noise(2, 48, 3, seed=4)
    exact = copy.deepcopy(model).double()
    up, down = (exact(series.double() + step * direction.double()).details for step in (1e-6, -1e-6))
    details = model(series.requires_grad_()).details
    assert details
    for key, detail in details.items():
        weights = noise(*detail.shape, seed=5)
        (gradient,) = torch.autograd.grad(detail, series, weights, retain_graph=True)
        expected = ((up[key] - down[key]) * weights).sum().item() / 2e-6
        assert (gradient * direction).sum().item() == pytest.approx(expected, rel=2e-3), key


@pytest.mark.slow
@each_sighted_variant
def test_second_derivatives_agree_with_finite_differences_of_the_first(name, options):
    model, series, direction = build(name, 3, 12, **options), noise(3, 12, 3), noise(3, 12, 3, seed=4)

    def energy(x):
        tokens = model(x).tokens
        return (tokens * noise(*tokens.shape)).sin().sum()

    with use_torch_backend():
        found = torch.autograd.functional.hvp(energy, series, direction)[1]
        transformed = torch.func.jvp(torch.func.grad(energy), (series,), (direction,))[1]
    model.double()
    up, down = (
        torch.autograd.functional.vjp(energy, series.double() + step * direction.double())[1]
        for step in (1e-6, -1e-6)
    )
    expected = (up - down) / 2e-6
    assert max((each - expected).norm() for each in (found, transformed)) < 1e-3 * expected.norm()


@pytest.mark.parametrize("name", NONLINEAR)
def test_second_derivatives_through_the_kernels_are_refused_with_the_remedy(name):
    series = noise(8, 48, 3).requires_grad_()
    with pytest.raises(UserError, match="use_torch_backend"):
        torch.autograd.grad(build(name)(series).tokens.sin().sum(), series, create_graph=True)


@each_sighted_variant
@pytest.mark.parametrize("side", ["left", "right"])
def test_the_token_mask_marks_the_tokens_that_were_embedded_from_observed_steps(name, options, side):
    model, series = build(name, **options), noise(4, 48, 3)
    mask = torch.arange(48) < torch.tensor([[48], [31], [7], [0]])
    mask = (mask.flip(1) if side == "left" else mask)[..., None] & torch.tensor([True, True, False])
    if type(model).is_causal:
        assert torch.equal(model(series, mask).mask, mask.transpose(1, 2))
        return
    embedded = []
    for module in model.modules():
        if isinstance(module, PatchEmbedding | ConvEmbedding):
            module.register_forward_hook(lambda module, inputs, output: embedded.append(output))
    found, half = model(series, mask).mask, len(embedded)
    model(series + 1, mask)
    moved = (torch.cat(embedded[:half], 2) != torch.cat(embedded[half:], 2)).any(-1)
    # DecompSSM makes three tokens of one patch, and S2TX's global patches come first but may be no tokens.
    assert torch.equal(found, moved[..., -found.shape[2] :].expand(4, *model.output_shape[:2]))
    assert found.any((1, 2)).tolist() == [True, True, True, False]
    assert model(series).mask is None


@each_variant
def test_other_precisions_agree_with_float32(name, options):
    model, series = build(name, **options), noise(2, 48, 3)
    exact = model(series).tokens
    with torch.autocast("cpu", torch.bfloat16):
        rounded = model(series).tokens
    assert (rounded - exact).norm() < 0.05 * exact.norm()
    assert (model.double()(series.double()).tokens - exact).norm() < 1e-4 * exact.norm()


@each_variant
def test_weights_survive_safetensors(name, options, tmp_path):
    model, series = build(name, **options), noise(2, 48, 3)
    model.train()(series)  # moves any running statistics
    save_file(model.state_dict(), tmp_path / "weights.safetensors")
    copy = create_backbone(name, 3, 48, **options).eval()
    copy.load_state_dict(load_file(tmp_path / "weights.safetensors"))
    assert torch.equal(copy(series).tokens, model.eval()(series).tokens)
    assert all(parameter.dtype == torch.float32 for parameter in model.parameters())


@pytest.mark.slow
@each_backbone
def test_work_grows_linearly_with_the_channels(name):
    def work(n_channels):
        model, series = build(name, n_channels, 12), noise(1, 12, n_channels)
        with ElementCounter() as counter:
            model(series).tokens.square().sum().backward()
        return counter.total

    assert work(320) < 10.5 * work(32)


@each_sighted
def test_dropout_acts_in_training_only_and_follows_the_seed(name):
    model, series = build(name, dropout=0.5), noise(2, 48, 3)

    def tokens(seed):
        torch.manual_seed(seed)
        return model(series).tokens

    assert torch.equal(tokens(0), tokens(1))
    model.train()
    assert torch.equal(tokens(0), tokens(0))
    assert not torch.equal(tokens(0), tokens(1))


@pytest.mark.parametrize("name", [name for name in SIGHTED if not backbone_class(name).is_causal])
def test_a_series_of_another_length_is_refused(name):
    with pytest.raises(UserError, match="built for 48 steps, but got 50"):
        build(name)(noise(1, 50, 3))


@each_backbone
def test_each_bad_number_is_refused_by_name(name):
    options = inspect.signature(backbone_class(name)).parameters.values()
    numbers = [option.name for option in options if option.annotation in (int, float, int | None)]
    assert "width" in numbers
    for option in numbers:
        with pytest.raises(UserError, match=option):
            build(name, **{option: -1})
