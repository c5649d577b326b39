import pytest
import torch

from tests.backbones.probes import build, count, noise, reach
from vi2d import UserError
from vi2d.layers.blocks import Positions

LAYOUTS = {
    "mamba": "Mamba Mamba",
    "transformer": "Attention FeedForward Attention FeedForward",
    "attention_mamba": "Attention Mamba Attention Mamba",
    "mamba_attention": "Mamba Attention Mamba Attention",
    "mambaformer": "Mamba Attention Mamba Attention Mamba",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts_follow_figure_3(layout):
    model = build("mambaformer", layout=layout, depth=2)
    assert " ".join(type(sublayer.layer).__name__ for sublayer in model.layers) == LAYOUTS[layout]
    assert count(model, Positions) == (layout in ("transformer", "attention_mamba"))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("embedding", ["patch", "conv"])
def test_a_token_sees_the_past_and_not_the_future(layout, embedding):
    model = build("mambaformer", layout=layout, embedding=embedding, patch=4, stride=4)
    reached = reach(model, noise(1, 48, 3), lambda tokens: tokens[:, :, 4])
    assert reached[0].any(1).tolist() == [True] * 20 + [False] * 28


@pytest.mark.parametrize(("embedding", "expected"), [("conv", [True] * 3), ("patch", [True, False, False])])
def test_only_the_conv_embedding_mixes_channels(embedding, expected):
    reached = reach(build("mambaformer", embedding=embedding), noise(1, 48, 3), lambda tokens: tokens[:, 0])
    assert reached[0].any(0).tolist() == expected


def test_the_conv_embedding_has_three_taps_and_a_token_per_step():
    model = build("mambaformer", length=192, embedding="conv")
    assert model.output_shape[:2] == (1, 192)
    assert model.embedding.conv.kernel_size == (3,)


@pytest.mark.parametrize("length", [1, 257, 18_000])
def test_the_conv_embedding_strides_over_long_series_and_misses_no_step(length):
    model = build("mambaformer", 2, length, embedding="conv")
    assert model.output_shape.tokens <= 256
    assert reach(model, noise(1, length, 2)).all()


def test_mistakes_are_explained():
    with pytest.raises(UserError, match="Did you mean 'attention_mamba'"):
        build("mambaformer", layout="attention-mamba")
    with pytest.raises(UserError, match="built for 3 channels, but got 1"):
        build("mambaformer", embedding="conv")(torch.zeros(1, 48, 1))
