"""A user's own loop under DistributedDataParallel, which wants a gradient for every weight at every step."""

import pytest
import torch
from torch import distributed

import vi2d
from tests.backbones.probes import build, noise
from tests.backbones.test_contract import each_variant


@pytest.fixture(scope="module", autouse=True)
def _one_process(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GLOO_SOCKET_IFNAME", "lo")
        store = (tmp_path_factory.mktemp("group") / "store").as_uri()
        distributed.init_process_group("gloo", init_method=store, rank=0, world_size=1)
    yield
    distributed.destroy_process_group()


def assert_trains(backbone, n_channels, length):
    model, series = torch.nn.parallel.DistributedDataParallel(backbone), noise(2, length, n_channels)
    for mask in (None, series > -1, None):
        model.zero_grad()
        model(series, mask).tokens.square().mean().backward()
        assert [name for name, weight in model.named_parameters() if weight.grad is None] == []


@each_variant
@pytest.mark.parametrize("n_channels", [1, 3])
def test_every_backbone_trains_with_and_without_a_mask(name, options, n_channels):
    assert_trains(build(name, n_channels, 48, **options).train(), n_channels, 48)


@pytest.mark.parametrize("name", ["vi2d-base", "vi2d-base-2"])
def test_loaded_weights_train_as_they_come(name):
    assert_trains(vi2d.load_backbone(name, n_channels=1, length=128), 1, 128)
