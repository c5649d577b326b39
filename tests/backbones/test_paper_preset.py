from importlib.resources import files

import pytest
from omegaconf import OmegaConf

from tests.backbones.probes import build, noise
from vi2d import list_backbones

PRESET = OmegaConf.create((files("vi2d.configs") / "preset" / "paper.yaml").read_text())


def from_preset(name, entry):
    keys = ("all", entry.split("/")[0], entry)
    config = OmegaConf.merge(*(PRESET[name].get(key, {}) for key in keys))
    length = OmegaConf.select(config, "task.lookback", default=48)
    return build(name, 2, length, **config.get("backbone", {})), length


def test_every_built_in_backbone_has_a_preset():
    assert list(PRESET) == list_backbones()[:6]


@pytest.mark.parametrize(("name", "entry"), [(name, entry) for name in PRESET for entry in PRESET[name]])
def test_every_entry_builds_a_backbone_that_runs(name, entry):
    model, length = from_preset(name, entry)
    assert model(noise(1, length, 2)).tokens.shape == (1, *model.output_shape)


@pytest.mark.parametrize(
    ("entry", "coarse", "fine"),
    [("long_forecast", (336, 48, 16), (168, 16, 8)), ("long_forecast/exchange", (192, 16, 8), (96, 4, 2))],
)
def test_s2tx_gets_the_patches_of_its_paper(entry, coarse, fine):
    model, _ = from_preset("s2tx", entry)
    assert (model.global_embedding.scale, model.local_embedding.scale) == (coarse, fine)
