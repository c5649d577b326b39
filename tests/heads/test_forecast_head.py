import numpy as np
import pytest
import torch
from scipy import stats

from vi2d.heads import smoothing
from vi2d.heads.forecast import LEVELS, MEDIAN, interpolated, mean_of
from vi2d.layers.row_features import describe
from vi2d.layers.rows import Scanner
from vi2d.tasks.forecast.pretraining.corpus import Drawn
from vi2d.tasks.forecast.pretraining.objective import Pretrained, packed
from vi2d.tasks.forecast.pretraining.sizes import Sizes

CPU = torch.device("cpu")


def batch(values, cycles=(4, 12)):
    return packed([Drawn(np.atleast_2d(values), 9, 1.0, list(cycles))], np.random.default_rng(0), CPU)


def shaken():
    torch.manual_seed(0)
    network = Pretrained(Sizes(8, 2, 16))
    network.head.output.weight.data.normal_(0, 0.2)
    return network


def walks(*shape):
    return np.random.default_rng(0).normal(size=shape).cumsum(-1)


def test_a_forecast_depends_on_no_row_after_its_origin():
    values, network = walks(2, 80), shaken()
    values[0, 30:36] = np.nan
    rows, queries, _ = batch(values)
    spoiled = batch(np.where(np.arange(80) > 50, 1e3 * walks(2, 80), values)).rows
    first, second = (network(one, queries).values for one in (rows, spoiled))
    is_before = rows.positions[queries.origins] <= 50
    torch.testing.assert_close(first[is_before], second[is_before], rtol=1e-6, atol=1e-6)
    assert not torch.allclose(first[~is_before], second[~is_before])
    assert (first.diff() > 0).all()


def test_the_linear_part_of_the_target_itself_is_the_median_but_for_the_shift():
    network, (rows, queries, _) = shaken(), batch(walks(80))
    shift = sum(network.head.outputs[:3])
    network.head.output.weight.data[shift] = 0
    found = network(rows, queries)
    linear = found.linear(torch.stack([rows.values, 3 - 2 * rows.values], 1) - rows.values[0])
    torch.testing.assert_close(
        linear[..., 0] + rows.values[0], found.values[..., MEDIAN], atol=1e-4, rtol=1e-4
    )


def test_under_fixed_gates_a_level_is_the_exponentially_weighted_mean_of_pandas():
    import pandas as pd

    rows, queries, _ = batch(values := walks(60))
    gates = torch.full((60, len(smoothing.FIRST_GATES)), 0.25)
    smoothers = smoothing.Smoothers(rows, describe(rows, Scanner(rows.predecessors)), gates, queries)
    level = smoothers.candidates(rows.values[:, None]).levels[:, 0, 1, 0]
    np.testing.assert_allclose(level, pd.Series(values).ewm(alpha=0.25).mean()[queries.origins.numpy()])


def test_between_and_beyond_its_levels_a_normal_distribution_stays_normal():
    levels, known = [0.0005, 0.025, 0.5, 0.64, 0.9999], torch.tensor(stats.norm.ppf(LEVELS, 7, 2))
    np.testing.assert_allclose(interpolated(known, levels), stats.norm.ppf(levels, 7, 2))


@pytest.mark.parametrize(
    "law", [stats.expon(), stats.lognorm(0.8), stats.gamma(0.4)], ids=lambda law: law.dist.name
)
def test_the_mean_of_a_skewed_distribution_follows_from_its_quantiles(law):
    assert mean_of(torch.tensor(law.ppf(LEVELS)), 0.0).item() == pytest.approx(law.mean(), rel=0.04)
