"""VI 2D Mamba, Tables III and IV: the pooled field against an ordered scan along the channels.

Both forecast one step of a simulated VAR(1) process on a Watts-Strogatz graph. The paper gives the graph's
kind and the series' size; the other numbers are ours.

The ordered scan stands in for the paper's Eq. 4-6 and is not those equations: see backbones/vi2d.py. Only
the field has fused CPU kernels, so both are timed in plain PyTorch.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import torch

import vi2d
from vi2d.runs.runner import run

ROWS, NEIGHBOURS, REWIRING, RADIUS, NOISE = 1000, 4, 0.1, 0.95, 0.1
COUPLINGS = ("field", "ordered")
KEYS: dict[str, Any] = {
    "task": "long_forecast",
    "task.horizon": 1,
    "task.lookback": 8,
    "task.linear_path": False,
    "task.instance_norm": False,
    "backbone.n_patches": 8,
    "head.dropout": 0.0,
    "train.batch_size": 16,
    "train.lr": 5e-3,
    "train.patience": None,
}


def simulate(n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    """The (ROWS, channels) series, and the matrix that maps a row to the next one's mean."""
    graph = nx.watts_strogatz_graph(n_channels, NEIGHBOURS, REWIRING, seed=0)
    links = nx.to_numpy_array(graph) + np.eye(n_channels)
    transition = RADIUS * links / links.sum(1, keepdims=True)
    rows = np.random.default_rng(0).normal(0, NOISE, (2 * ROWS, n_channels))
    for row in range(1, len(rows)):
        rows[row] += transition @ rows[row - 1]
    return rows[ROWS:], transition


def measure(n_channels: int, order: int, coupling: str, epochs: int, out: Path) -> dict[str, Any]:
    """Errors in the series' own units. Order 0 keeps neighbours on the graph's ring next to each other."""
    series, transition = simulate(n_channels)
    channels = np.random.default_rng(order).permutation(n_channels) if order else np.arange(n_channels)
    name = f"{n_channels}-channels-order-{order}"
    np.save(out / f"{name}.npy", series[:, channels])
    keys = {"data": str(out / f"{name}.npy"), "backbone.coupling": coupling, "train.epochs": epochs}
    outcome = run({**KEYS, **keys, "out": str(out / f"{name}-{coupling}")})
    predictions = pd.read_csv(outcome.folder / "predictions.csv").drop(columns=["time", "steps_ahead"])
    forecast = predictions.loc[:, ~predictions.columns.str.endswith("_actual")].to_numpy()
    truth, before = series[-len(forecast) :], series[-len(forecast) - 1 : -1]
    errors = np.abs(forecast - truth[:, channels])
    return {
        "MAE": errors.mean(),
        "MAPE": (errors / np.abs(truth[:, channels])).mean(),
        "MAE of the true process": np.abs(before @ transition.T - truth).mean(),
    }


def step_milliseconds(n_channels: int, coupling: str, rounds: int) -> float:
    """The median processor time of the backbone's forward and backward pass."""
    batch, length = KEYS["train.batch_size"], KEYS["task.lookback"]
    backbone = vi2d.create_backbone(
        "vi2d", n_channels, length, n_patches=KEYS["backbone.n_patches"], coupling=coupling
    )
    series, seconds = torch.randn(batch, length, n_channels), []
    with vi2d.ops.use_torch_backend():
        for _ in range(1 + rounds):
            start = time.process_time()
            backbone(series).tokens.square().mean().backward()
            seconds.append(time.process_time() - start)
    return 1e3 * float(np.median(seconds[1:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/variable_order"))
    parser.add_argument("--channels", type=int, nargs="+", default=[16, 32, 64, 128, 256])
    parser.add_argument("--permutations", type=int, default=10, help="of the middle channel count")
    parser.add_argument("--epochs", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=20, help="of each timing")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    middle = options.channels[len(options.channels) // 2]
    cases = [(count, 0) for count in options.channels]
    cases += [(middle, order) for order in range(1, options.permutations + 1)]
    results = pd.DataFrame(
        {"coupling": coupling, "channels": count, "permuted": order > 0}
        | measure(count, order, coupling, options.epochs, options.out)
        for coupling in COUPLINGS
        for count, order in cases
    )
    orders = results[results["channels"] == middle].groupby(["coupling", "permuted"])[["MAE", "MAPE"]]
    print(f"Table III, {middle} channels\n{orders.agg(['mean', 'std']).round(5).to_string()}\n")
    sizes = results[~results["permuted"]].drop(columns="permuted")
    pairs = zip(sizes["channels"], sizes["coupling"], strict=True)
    sizes["ms per step"] = [step_milliseconds(count, coupling, options.rounds) for count, coupling in pairs]
    print(f"Table IV\n{sizes.round(4).to_string(index=False)}")


if __name__ == "__main__":
    main()
