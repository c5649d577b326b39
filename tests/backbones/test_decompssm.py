from itertools import combinations

import pytest
import torch
from torch import nn

from tests.backbones.probes import build, count, noise, reach
from vi2d import UserError
from vi2d.layers import S5, Attention, Mamba, Mamba2

NAMES = ("trend", "seasonal", "residual")


def test_the_tokens_are_the_three_named_components():
    encoding = build("decompssm")(noise(2, 48, 3))
    assert torch.equal(encoding.tokens, torch.stack([encoding.details[name] for name in NAMES], dim=2))


def test_each_branch_has_its_band_and_its_activation():
    branches = build("decompssm").branches
    for name, top, activation in zip(NAMES, (1e-1, 1e-2, 1e-3), (nn.Tanh, nn.GELU, nn.ReLU), strict=True):
        (layer,) = branches[name].layers
        steps = layer.mixer.log_step.exp()
        assert top / 10 <= steps.min() < steps.max() <= top
        assert count(layer.gate, activation) == 1


@pytest.mark.parametrize("weights", [(0.1, 0.01), (1.0, 0.0), (0.0, 1.0)])
def test_the_auxiliary_loss_is_equations_4_and_5(weights):
    model = build("decompssm", reconstruction_weight=weights[0], orthogonality_weight=weights[1])
    series = noise(4, 48, 3)
    encoding, expected = model(series), 0
    for components, embedded in zip(encoding.tokens, model.embedding(series)[:, :, 0], strict=True):
        parts = components.unbind(1)
        expected += weights[0] * (sum(parts) - embedded).square().mean()
        for a, b in combinations(parts, 2):
            expected += weights[1] * ((a * b).sum() / (a.norm() * b.norm())).abs()
    torch.testing.assert_close(encoding.aux_loss, expected / 4)
    encoding.aux_loss.backward()
    assert all(branch.layers[0].mixer.C.grad.any() for branch in model.branches.values())


def test_switching_off_the_auxiliary_loss_leaves_the_tokens():
    series = noise(2, 48, 3)
    on, off = build("decompssm")(series), build("decompssm", aux_loss=False)(series)
    assert on.aux_loss > 0
    assert off.aux_loss == 0
    assert torch.equal(on.tokens, off.tokens)


def test_refinement_is_equation_3():
    refined, series = build("decompssm"), noise(2, 48, 3)
    plain, module = build("decompssm", refinement=False)(series), refined.refinement
    for name in NAMES:
        H = plain.details[name]
        G = (H.mean(1) @ module.project.weight.T)[:, None]
        expected = nn.functional.layer_norm(H + module.alpha.sigmoid() * G, H.shape[-1:])
        torch.testing.assert_close(refined(series).details[name], expected)


def test_the_step_scale_is_bounded_and_varies_with_the_input():
    model = build("decompssm", depth=2)
    scales = model(100 * noise(8, 48, 3)).details["step_scales"]
    assert scales.shape == (8, 3, 3, 2)
    assert 0.01 <= scales.min() < scales.max() <= 2
    assert (scales[..., 0].std(0) > 1e-3).all()


@pytest.mark.parametrize(("gt_ssm", "refinement"), [(True, False), (False, True), (False, False)])
def test_channels_meet_in_the_gt_ssm_and_in_refinement_only(gt_ssm, refinement):
    model = build("decompssm", gt_ssm=gt_ssm, refinement=refinement)
    meet = gt_ssm or refinement
    assert reach(model, noise(1, 48, 3), lambda tokens: tokens[:, 1])[0].any(0).tolist() == [meet, True, meet]
    assert count(model, S5) == 3 * gt_ssm


@pytest.mark.parametrize(("mixer", "kind"), [("attention", Attention), ("mamba", Mamba), ("mamba2", Mamba2)])
def test_another_mixer_replaces_s5_and_reads_both_ways(mixer, kind):
    model = build("decompssm", mixer=mixer, refinement=False)
    assert count(model, kind) >= 3
    assert count(model, S5) == 0
    assert reach(model, noise(1, 48, 3), lambda tokens: tokens[:, 1]).all()


def test_mistakes_are_explained():
    with pytest.raises(UserError, match="gt_ssm=false removes"):
        build("decompssm", gt_ssm=False, mixer="mamba")
    with pytest.raises(UserError, match="built for 3 channels, but got 1"):
        build("decompssm")(noise(1, 48, 1))


def test_deep_attention_keeps_the_channels_apart_but_weights_of_an_earlier_release_run_as_they_did():
    model, series = build("decompssm", mixer="attention", depth=6, refinement=False), noise(2, 48, 3)
    assert model(series).tokens.std(1).mean() > 0.5
    model.load_state_dict(dict(model.named_parameters()))
    branch = model.branches["trend"]
    chained = branch.positions(model.embedding(series).squeeze(2))
    for layer in branch.layers:
        chained, _ = layer(chained)
    assert torch.equal(model(series).details["trend"], chained)
    assert chained.std(1).mean() < 0.01
