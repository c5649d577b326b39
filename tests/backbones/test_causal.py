"""What a backbone promises by `is_causal` and `takes_cycles`."""

from itertools import pairwise

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import vi2d
from tests.backbones.probes import build, noise, reach
from vi2d.backbones import backbone_class

CAUSAL = [name for name in vi2d.list_backbones() if backbone_class(name).is_causal]
each_causal = pytest.mark.parametrize("name", CAUSAL)


def cycles_of(length, *periods):
    return (torch.arange(length)[:, None] - torch.tensor(periods)).clamp_min(-1)


@pytest.mark.slow
@each_causal
@given(length=st.integers(2, 60), seed=st.integers(0, 99))
def test_no_token_depends_on_a_later_row(name, length, seed):
    model, series, cycles = build(name), noise(2, length, 3, seed=seed), cycles_of(length, 3, 7, 11)
    cut = 1 + seed % (length - 1)
    changed = torch.cat([series[:, :cut], 50 * noise(2, length - cut, 3)], 1)
    first, second = (model(one, cycles=cycles).tokens for one in (series, changed))
    assert first.shape[2] == length
    torch.testing.assert_close(first[:, :, :cut], second[:, :, :cut], rtol=0, atol=1e-6)
    assert not torch.allclose(first[:, :, cut], second[:, :, cut])


@pytest.mark.slow
@each_causal
@given(st.sets(st.integers(1, 29)), st.booleans(), st.booleans())
def test_step_equals_forward_however_the_rows_are_cut(name, cuts, has_mask, has_cycles):
    model, series, state, tokens = build(name, depth=3), noise(2, 30, 3), None, []
    mask, cycles = noise(2, 30, 3, seed=3) > -0.5, cycles_of(30, 2, 7, 12)

    def others(rows):
        return {"mask": mask[:, rows] if has_mask else None, "cycles": cycles[rows] if has_cycles else None}

    for rows in (slice(*ends) for ends in pairwise([0, *sorted(cuts), 30])):
        encoding, state = model.step(series[:, rows], state, **others(rows))
        tokens.append(encoding.tokens)
    whole = model(series, **others(slice(None))).tokens
    torch.testing.assert_close(torch.cat(tokens, 2), whole, atol=1e-4, rtol=1e-4)


@each_causal
def test_without_cycles_the_state_does_not_grow_and_can_be_used_twice(name):
    model = build(name)
    short, long = (model.step(noise(1, length, 3), None)[1] for length in (5, 500))
    assert [x.shape for x in short.tensors] == [x.shape for x in long.tensors]
    assert torch.equal(*(model.step(noise(1, 2, 3), long)[0].tokens for _ in range(2)))
    with pytest.raises(vi2d.UserError, match="channels of its state"):
        model.step(noise(1, 2, 4), long)
    with pytest.raises(vi2d.UserError, match="from the first call on"):
        model.step(noise(1, 1, 3), long, cycles=torch.tensor([[493]]))


@each_causal
def test_missing_rows_before_a_series_change_nothing(name):
    model, series = build(name), noise(1, 40, 3)
    padded = model(series, torch.arange(40)[None] >= 15, cycles_of(40, 4, 9)).tokens[:, :, 15:]
    torch.testing.assert_close(padded, model(series[:, 15:], cycles=cycles_of(25, 4, 9)).tokens)


def test_permuting_the_channels_permutes_the_tokens_and_only_the_field_couples_them():
    model, series, order = build("vi2d_causal"), noise(2, 48, 5), [3, 0, 4, 2, 1]
    torch.testing.assert_close(model(series[..., order]).tokens, model(series).tokens[:, order])
    assert reach(model, series, lambda tokens: tokens[:, 0]).any(1).all()
    assert not reach(build("vi2d_causal", field=False), series, lambda tokens: tokens[:, 0])[..., 1:].any()


def test_scale_free_tokens_know_no_unit():
    model, series = build("vi2d_causal", scale_free=True), noise(1, 48, 3).double()
    torch.testing.assert_close(model(series * torch.tensor([1e-12, 7, 1e15])).tokens, model(series).tokens)


def test_each_sample_may_have_cycles_of_its_own():
    model, series = build("vi2d_causal"), noise(1, 30, 3).expand(2, -1, -1)
    both = model(series, cycles=torch.stack([cycles_of(30, 4), cycles_of(30, 5)])).tokens
    torch.testing.assert_close(both[1:], model(series[:1], cycles=cycles_of(30, 5)).tokens)
    assert not torch.allclose(both[0], both[1], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "cycles", "message"),
    [
        ("sst", cycles_of(48, 4), "takes no cycles"),
        ("vi2d_causal", cycles_of(48, 0), "an earlier step"),
        ("vi2d_causal", cycles_of(40, 4), "of shape"),
        ("vi2d_causal", cycles_of(48, 2, 3, 4, 5), "up to 3"),
    ],
    ids=["other backbone", "itself", "length", "too many"],
)
def test_cycles_that_cannot_hold_are_refused(name, cycles, message):
    with pytest.raises(vi2d.UserError, match=message):
        build(name)(noise(1, 48, 3), cycles=cycles)


def test_a_program_that_registered_the_name_first_keeps_its_own_class(monkeypatch):
    monkeypatch.setattr("vi2d.backbones._registered", {})
    vi2d.register_backbone("vi2d_causal", own := backbone_class("sst"))
    assert backbone_class("vi2d_causal") is own
    assert vi2d.list_backbones().count("vi2d_causal") == 1
