import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats

from vi2d.heads import smoothing
from vi2d.heads.analogues import N_ANALOGUES, AnalogueAttention
from vi2d.heads.quantiles import LEVELS, MEDIAN, interpolated, mean_of
from vi2d.layers.row_features import describe
from vi2d.layers.rows import Queries, Scanner
from vi2d.tasks.forecast.cycles import latest_alike
from vi2d.tasks.forecast.pretraining.corpus import DrawnTable
from vi2d.tasks.forecast.pretraining.objective import Pretrained, packed
from vi2d.tasks.forecast.pretraining.sizes import Sizes

CPU = torch.device("cpu")


def batch(values, cycles=(4, 12)):
    return packed([DrawnTable(np.atleast_2d(values), 9, 1.0, list(cycles))], np.random.default_rng(0), CPU)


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


def test_between_and_beyond_its_levels_a_normal_distribution_stays_normal():
    levels, known = [0.0005, 0.025, 0.5, 0.64, 0.9999], torch.tensor(stats.norm.ppf(LEVELS, 7, 2))
    np.testing.assert_allclose(interpolated(known, levels), stats.norm.ppf(levels, 7, 2))


@pytest.mark.parametrize(
    "law", [stats.expon(), stats.lognorm(0.8), stats.gamma(0.4)], ids=lambda law: law.dist.name
)
def test_the_mean_of_a_skewed_distribution_follows_from_its_quantiles(law):
    assert mean_of(torch.tensor(law.ppf(LEVELS)), 0.0).item() == pytest.approx(law.mean(), rel=0.04)


@pytest.mark.parametrize("cycles", [(), (4,), (4, 12)])
def test_leaving_out_the_unused_cycles_changes_no_forecast(cycles):
    network, (rows, queries, _) = shaken(), batch(50 + walks(2, 80), cycles)
    whole, quick = (network(rows._replace(n_cycles=count), queries) for count in (3, len(cycles)))
    torch.testing.assert_close(quick.values, whole.values, rtol=1e-6, atol=1e-6)


def candidates(values, cycles):
    """(leads, levels) under gates of a half, from row 59 for the next four."""
    rows = batch(values, cycles).rows
    leads, origins = torch.arange(1, 5)[None], torch.tensor([59])
    back = latest_alike(rows.predecessors[:, 1:], origins, leads, 4)
    queries = Queries(origins, leads, (59 - back).where(back >= 0, -1), torch.ones(1))
    described = describe(rows, Scanner(rows.predecessors))
    analogues = AnalogueAttention(2)(torch.zeros(len(values), 2), rows, described, queries)
    gates = torch.full((len(values), len(smoothing.FIRST_GATES)), 0.5)
    smoothers = smoothing.Smoothers(rows, described, gates, queries, analogues)
    return smoothers.candidates(described.centred[:, None]).levels[0, ..., 0].detach() + values[0]


def test_under_fixed_gates_a_level_is_the_exponentially_weighted_mean_of_pandas():
    level = candidates(values := walks(64), [4])[:, 1]
    np.testing.assert_allclose(level, pd.Series(values).ewm(alpha=0.5).mean()[59])


def test_a_season_that_multiplies_is_scaled_to_the_latest_level():
    values = np.resize([10.0, 200, 400, 30] * 10, 64) * np.where(np.arange(64) < 45, 1, 0.4)
    scaled = candidates(values, [20])[:, smoothing.N_PLAIN + smoothing.N_PER_CYCLE - 1]
    np.testing.assert_allclose(scaled, values[60:], atol=4)


def test_among_equal_tokens_an_analogue_counts_inversely_to_its_age():
    values, weights = walks(64), 1 / np.arange(1, N_ANALOGUES + 1)
    expected = [np.average(values[row - 4 :: -4][:N_ANALOGUES], weights=weights) for row in range(60, 64)]
    np.testing.assert_allclose(candidates(values, [4])[:, -smoothing.N_ANALOGOUS], expected, atol=1e-5)


def test_empty_rows_before_a_series_change_no_forecast():
    network, (rows, queries, _) = shaken(), batch(values := 50 + walks(40))
    padded = batch(np.r_[np.full(7, np.nan), values]).rows
    later = queries._replace(
        origins=queries.origins + 7, alike=(queries.alike + 7).where(queries.alike >= 0, -1)
    )
    torch.testing.assert_close(
        network(padded, later).values, network(rows, queries).values, rtol=1e-5, atol=1e-5
    )
