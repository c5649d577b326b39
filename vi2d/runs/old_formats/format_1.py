"""From format 1, whose entries held one untyped dictionary, to format 2."""

from dataclasses import replace

import torch

from vi2d.runs.stored import Stored


def to_format_2(old: Stored) -> Stored:
    learned, weights, task = dict(old.entry["facts"]), old.weights, old.keys["task.name"]
    findings = learned.pop("origin", {})
    if task == "anomaly":
        learned["sensors"] = learned.pop("measured")
    elif task == "long_forecast":
        scale = {key: learned.pop(key) for key in ("mean", "deviation")}
        learned |= {
            "standardisation": scale,
            "horizon": old.keys["task.horizon"],
            "period": 1,
            "has_ridge": True,
        }
    elif task == "short_forecast":
        weights, learned["is_panel"] = weights | {"network_share": torch.tensor(1.0)}, True
        learned.setdefault("typical_movement", 1.0)
    return replace(old, format=2, entry={"learned": learned, "findings": findings}, weights=weights)
