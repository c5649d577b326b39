"""Measure the kernels and backbones beside their baselines, and print Markdown tables.

    python scripts/benchmark.py                 # in a few minutes
    python scripts/benchmark.py scan threads    # some of them
    python scripts/benchmark.py weather m4_hourly uea smd --peers OTHER_ENV/bin/python    # two hours
    python scripts/benchmark.py folder          # half an hour

It needs mambapy and River, which the `dev` extra installs. The last five sections run only when named.
"""

import argparse
from functools import partial

import torch
from benchmarks import compiling, end_to_end, folders, kernels, models, pretrained, runs, streams
from benchmarks.measure import Bench, describe_machine

SECTIONS = {
    "scan": kernels.selective_scan_speed,
    "vi2d_scan": kernels.vi2d_scan_speed,
    "threads": kernels.thread_speed,
    "mamba": models.mamba_block,
    "steps": models.training_steps,
    "scaling": models.scaling,
    "backbones": models.backbones_by_channels,
    "runs": runs.whole_runs,
    "compile": compiling.first_commands,
    "streams": streams.live_detection,
    "fleet": streams.fleet_detection,
    "pretrained": pretrained.untrained_forecasts,
}
EVERY_SECTION = SECTIONS | {name: partial(end_to_end.beside_peers, name) for name in end_to_end.RACES}
EVERY_SECTION["folder"] = folders.many_series


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=f"any of: {', '.join(EVERY_SECTION)}")
    parser.add_argument("--threads", type=int, default=2, help="PyTorch's thread count (default: 2)")
    parser.add_argument("--rounds", type=int, default=5, help="turns that each contender gets (default: 5)")
    parser.add_argument(
        "--peers",
        metavar="PYTHON",
        help="of an environment with statsforecast, chronos-forecasting, neuralforecast, sktime and PyOD",
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - set(EVERY_SECTION):
        parser.error(f"unknown section {min(unknown)!r}: choose from {', '.join(EVERY_SECTION)}")
    if min(options.threads, options.rounds) < 1:
        parser.error("--threads and --rounds must be at least 1")

    torch.set_num_threads(options.threads)
    torch.manual_seed(0)
    bench = Bench(options.rounds, options.peers)
    print(describe_machine(), flush=True)
    for name in options.sections or SECTIONS:
        print(f"\n{EVERY_SECTION[name](bench)}", flush=True)
    if bench.ratios:
        print(f"\n{bench.summary()}")


if __name__ == "__main__":
    main()
