import pytest
import torch

from tests.backbones.probes import build, count, noise, reach
from vi2d import UserError
from vi2d.layers import Attention, Mamba
from vi2d.runs.runner import Observer, run
from vi2d.training.loop import Stopped


def test_a_look_back_of_672_gives_the_papers_patches_and_resolutions():
    model = build("sst", length=672)
    long, short = (expert.embedding for expert in model.experts.values())
    assert (long.scale, long.n_patches) == ((672, 48, 16), 41)
    assert (short.scale, short.n_patches) == ((336, 16, 8), 42)
    assert (round(long.scale.resolution, 2), short.scale.resolution) == (0.43, 0.5)


def test_the_router_scales_each_experts_tokens_by_weights_that_sum_to_one():
    routed, plain, series = build("sst"), build("sst", router=False), 10 * noise(4, 48, 3)
    encoding, unscaled = routed(series), plain(series)
    weights, n_long = encoding.details["router_weights"], routed.experts["long"].n_tokens
    torch.testing.assert_close(weights.sum(1), torch.ones(4))
    assert weights[:, 0].std() > 0.01
    per_token = weights[:, (torch.arange(routed.output_shape.tokens) >= n_long).long()]
    torch.testing.assert_close(encoding.tokens, unscaled.tokens * per_token[:, None, :, None])
    assert unscaled.details == {}


@pytest.mark.parametrize(("router", "expected"), [(True, [True, True, True]), (False, [False, True, False])])
def test_channels_meet_only_in_the_router(router, expected):
    reached = reach(build("sst", router=router), noise(1, 48, 3), lambda tokens: tokens[:, 1])
    assert reached[0].any(0).tolist() == expected


@pytest.mark.parametrize(("window", "depth", "radius"), [(1, 1, 0), (7, 1, 3), (5, 3, 6)])
def test_attention_sees_only_its_window(window, depth, radius):
    model = build("sst", 1, 80, experts="attention", patcher=False, window=window, depth=depth)
    reached = reach(model, noise(1, 80, 1), lambda tokens: tokens[:, :, 20])
    assert reached.flatten().nonzero().flatten().tolist() == list(range(60 - radius, 60 + radius + 1))


@pytest.mark.parametrize(("experts", "layers"), [("both", (2, 3)), ("mamba", (2, 0)), ("attention", (0, 3))])
def test_either_expert_can_stand_alone(experts, layers):
    model = build("sst", experts=experts, mamba_depth=2, depth=3)
    assert (count(model, Mamba), count(model, Attention)) == layers
    assert ("router_weights" in model(noise(1, 48, 3)).details) == (experts == "both")


def test_without_the_patcher_every_step_is_a_token():
    assert build("sst", patcher=False).output_shape.tokens == 48 + 24
    assert build("sst", patcher=False, short_fraction=0.25).output_shape.tokens == 48 + 12


def test_batch_norm_trains_on_a_single_token():
    model = build("sst", 1, 1, norm="batch", patcher=False).train()
    assert model(noise(1, 1, 1)).tokens.isfinite().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"patcher": False, "long_patch": 8}, "leave out long_patch"),
        ({"experts": "mamb"}, "Did you mean 'mamba'"),
        ({"window": 4}, "must be odd"),
        ({"heads": 3}, "does not split into 3 heads"),
        ({"norm": "rms"}, "Choose from: layer, batch"),
        ({"short_fraction": 1.5}, "at most 1"),
        ({"long_patch": 2, "long_stride": 4}, "skips steps"),
    ],
)
def test_bad_options_say_what_to_change(options, message):
    with pytest.raises(UserError, match=message):
        build("sst", **options)


def test_a_few_steps_towards_one_expert_do_not_shut_the_other_out():
    router, series = build("sst").router, noise(1, 48, 3)
    optimiser = torch.optim.Adam(router.parameters(), lr=3e-3)
    for _ in range(5):
        optimiser.zero_grad()
        router(series)[0, 0].log().backward()
        optimiser.step()
    assert router(series).min() > 0.1


def test_the_router_refuses_another_channel_count():
    with pytest.raises(UserError, match="built for 3 channels, but got 2"):
        build("sst")(noise(1, 48, 2))


def test_one_block_is_a_bare_chain_and_so_are_deep_weights_of_an_earlier_release():
    series = noise(2, 48, 3)

    def is_bare(model):
        expert = model.experts["long"]
        tokens = expert.embedding(series).flatten(0, 1)
        for layer in expert.layers:
            tokens = layer(tokens)
        return torch.equal(model(series).tokens.flatten(0, 1), tokens)

    assert is_bare(build("sst", experts="mamba"))
    model = build("sst", experts="mamba", mamba_depth=2)
    weights = model.state_dict()
    model.load_state_dict({}, strict=False)
    assert not is_bare(model)
    model.load_state_dict(dict(model.named_parameters()))
    assert is_bare(model)
    assert list(model.state_dict()) == list(dict(model.named_parameters()))
    model.load_state_dict(weights)
    assert not is_bare(model)


def test_a_checkpoint_of_a_bare_chain_trains_on_to_the_same_result(tmp_path, monkeypatch):
    class Stopping(Observer):
        def should_stop(self):
            return True

    keys = {"task": "classification", "data": "demo", "backbone": "sst", "train.max_steps": 3}
    keys |= {"backbone.mamba_depth": 2, "task.length": 8}
    with monkeypatch.context() as earlier:
        earlier.setattr("vi2d.backbones.sst.DeepStack", torch.nn.Sequential)
        expected = run(keys | {"out": tmp_path / "whole"}).summary["metrics"]
        with pytest.raises(Stopped):
            run(keys | {"out": tmp_path / "stopped"}, Stopping())
    assert run(keys | {"out": tmp_path / "stopped"}).summary["metrics"] == expected
