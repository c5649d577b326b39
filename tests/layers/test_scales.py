import torch
from hypothesis import given
from hypothesis import strategies as st

from vi2d.layers.scales import Scale, ScaleEmbedding, coarse_scale, fine_scale


@given(st.integers(1, 18_000))
def test_derived_scales_are_coarse_and_fine_with_few_patches(length):
    coarse, fine = coarse_scale(length), fine_scale(length, 0.5)
    assert coarse.patch > fine.patch > fine.stride
    assert coarse.stride >= fine.stride
    assert max(ScaleEmbedding(scale, 1, repeat_last=True).n_patches for scale in (coarse, fine)) <= 43


def test_one_given_size_decides_the_other():
    assert coarse_scale(100, patch=30) == (100, 30, 10)
    assert fine_scale(100, 0.25, stride=3) == (25, 6, 3)


def test_the_last_value_is_repeated_for_one_more_patch():
    embedding = ScaleEmbedding(Scale(span=6, patch=4, stride=2), width=4, repeat_last=True)
    torch.nn.init.eye_(embedding.patches.values.weight)
    torch.nn.init.zeros_(embedding.patches.values.bias)
    patches = embedding(torch.arange(10.0).view(1, 10, 1))
    assert patches[0, 0].tolist() == [[4, 5, 6, 7], [6, 7, 8, 9], [8, 9, 9, 9]]
