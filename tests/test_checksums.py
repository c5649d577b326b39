"""A stored model that was damaged is refused, with the name of the file."""

import hashlib
import json
import re
import shutil

import numpy as np
import pytest

import vi2d
from tests.estimators.samples import quick, readings, run_on
from vi2d.cli import main
from vi2d.runs.saved_backbone import write_backbone
from vi2d.tasks.forecast.pretraining.objective import Pretrained
from vi2d.tasks.forecast.pretraining.sizes import Sizes
from vi2d.tasks.forecast.pretraining.storage import save_pretrained
from vi2d.weights import SHIPPED, folder_of

PRETRAINED = ["backbone.json", "backbone.safetensors", "forecaster.json", "forecaster.safetensors"]


def start_from(folder):
    return vi2d.Forecaster(horizon=2, max_steps=0, pretrained=str(folder)).fit(readings(40))


WAYS = {
    "run": (vi2d.load, ["model/config.json", "model/0.safetensors"]),
    "run as a backbone": (vi2d.load_backbone, ["model/config.json", "model/0.safetensors"]),
    "estimator": (vi2d.load, ["config.json", "0.safetensors", "estimator.json", "history.parquet"]),
    "backbone": (vi2d.load_backbone, PRETRAINED[:2]),
    "pretrained": (start_from, PRETRAINED),
    **dict.fromkeys(SHIPPED, (start_from, PRETRAINED)),
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    root = tmp_path_factory.mktemp("stored")
    network = Pretrained(sizes := Sizes(width=8, depth=1, hidden=8))
    write_backbone(network.backbone, root / "pretrained")
    save_pretrained(root / "pretrained", network, sizes, {"steps": 0})
    run = run_on(readings(), root, "anomaly", **{"task.window": 8})
    return {
        "run": run,
        "run as a backbone": run,
        "estimator": quick(vi2d.Forecaster, lookback=16).fit(readings(), fh=1).save(root / "estimator"),
        "backbone": vi2d.save_backbone(network.backbone, root / "backbone"),
        "pretrained": root / "pretrained",
        **{name: folder_of(name) for name in SHIPPED},
    }


def flipped(path, rng):
    """With one bit changed. In JSON it is a digit's, so that the file still parses."""
    content = bytearray(path.read_bytes())
    places = range(len(content) // 2, len(content))
    if path.suffix == ".json":
        places = [found.start() for found in re.finditer(rb'(?<!"format": )[2-9]', content)]
    content[places[rng.integers(len(places))]] ^= 1
    return content


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_one_changed_bit_in_any_file_is_refused_by_name(stored, way, tmp_path):
    (use, names), rng = WAYS[way], np.random.default_rng(0)
    folder = shutil.copytree(stored[way], tmp_path / "copy")
    for path in map(folder.joinpath, names):
        for _ in range(3):
            path.write_bytes(flipped(path, rng))
            with pytest.raises(vi2d.UserError, match=re.escape(f"{path} is damaged")):
                use(folder)
            shutil.copy(stored[way] / path.relative_to(folder), path)
    use(folder)


def test_whole_weights_of_another_model_are_refused(tmp_path):
    first, second = (vi2d.save_backbone(vi2d.create_backbone("vi2d", 1, 8), tmp_path / name) for name in "ab")
    shutil.copy(first / "backbone.safetensors", second)
    with pytest.raises(vi2d.UserError, match=r"backbone\.safetensors is damaged"):
        vi2d.load_backbone(second)


def test_a_run_that_goes_on_does_not_vouch_for_what_was_damaged_meanwhile(stored, tmp_path, capsys):
    folder = shutil.copytree(stored["run"], tmp_path / "copy")
    (folder / "metrics.json").unlink()
    command, rng = ["run", f"config={folder / 'config.yaml'}", f"out={folder}"], np.random.default_rng(0)
    weights, record = folder / "model/0.safetensors", folder / "entities/0.json"
    weights.write_bytes(flipped(weights, rng))
    assert main(command) == 0
    with pytest.raises(vi2d.UserError, match=r"0\.safetensors is damaged"):
        vi2d.load(folder)
    record.write_bytes(flipped(record, rng))
    assert main(command) == 2
    assert f"{record} is damaged" in capsys.readouterr().err


def test_json_may_be_laid_out_anew_and_edited_without_its_checksum_line(stored, tmp_path):
    index = shutil.copytree(stored["backbone"], tmp_path / "copy") / "backbone.json"
    lines, content = index.read_text().splitlines(), json.loads(index.read_text())
    weights = index.with_suffix(".safetensors").read_bytes()
    assert content["weights_sha256"] == hashlib.sha256(weights).hexdigest()
    index.write_text(json.dumps(content, indent=4), newline="\r\n")
    assert vi2d.load_backbone(index.parent).output_shape.tokens == content["length"]
    edited = "\n".join(line for line in lines if '"checksum"' not in line)
    index.write_text(edited.replace(f'"length": {content["length"]}', '"length": 7'))
    assert vi2d.load_backbone(index.parent).output_shape.tokens == 7
