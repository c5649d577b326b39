import pytest
import torch

from tests.backbones.probes import build, count, noise, reach
from vi2d.layers import Attention, Mamba


@pytest.mark.parametrize(("cross_variate", "expected"), [(True, [True] * 3), (False, [False, True, False])])
def test_channels_on_both_sides_meet_only_in_the_cross_variate_sequence(cross_variate, expected):
    reached = reach(build("s2tx", cross_variate=cross_variate), noise(1, 48, 3), lambda tokens: tokens[:, 1])
    assert reached[0].any(0).tolist() == expected


@pytest.mark.parametrize("cross_attention", [True, False])
def test_local_tokens_learn_of_the_distant_past_only_by_cross_attention(cross_attention):
    model = build("s2tx", local_fraction=0.5, cross_attention=cross_attention)
    reached = reach(model, noise(1, 48, 3), lambda tokens: tokens[:, :, -1])
    assert reached[0, 24:].all()
    assert reached[0, :24].any() == cross_attention


def test_without_cross_attention_the_context_precedes_the_local_tokens():
    encoding = build("s2tx", cross_attention=False)(noise(2, 48, 3))
    context = encoding.details["global_context"]
    assert torch.equal(encoding.tokens[:, :, : context.shape[2]], context)
    assert encoding.tokens.shape[2] == context.shape[2] + build("s2tx").output_shape.tokens


def test_self_attention_is_not_causal():
    model = build("s2tx", cross_attention=False, local_fraction=0.5)
    first_local = model.global_embedding.n_patches
    assert reach(model, noise(1, 48, 3), lambda tokens: tokens[:, :, first_local])[0, -1].all()


def test_the_context_is_the_sum_of_equations_7_and_8():
    model, series = build("s2tx"), noise(2, 48, 3)
    patches = model.global_embedding(series)
    sequence = torch.cat(patches.unbind(1), dim=1)
    expected = model.global_model.forwards(sequence) + model.global_model.backwards(sequence.flip(1)).flip(1)
    torch.testing.assert_close(torch.cat(model(series).details["global_context"].unbind(1), dim=1), expected)


def test_depths_count_layers():
    model = build("s2tx", depth=3, mamba_depth=2)
    assert (count(model, Attention), count(model, Mamba)) == (6, 4)
