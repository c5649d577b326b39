import numpy as np
import pytest
import torch

from tests.tasks.synthetic import fit, panel_split
from vi2d import UserError
from vi2d.tasks.forecast.intervals import (
    USUAL_SPREAD,
    Intervals,
    at_knots,
    distances,
    narrowing,
    required,
    scores_of,
    with_bounds,
)
from vi2d.tasks.forecast.validation import independent_count
from vi2d.training.checkpoint import History


def calibrated(errors):
    intervals = Intervals(*errors.shape[1:])
    intervals.calibrate(errors)
    return intervals


@pytest.mark.parametrize(("level", "rank"), [(0.5, 10), (0.9, 18), (0.95, 19), (0.91, 19)])
def test_the_half_width_is_the_conformal_order_statistic(level, rank):
    errors = torch.cat([-torch.arange(1.0, 20), torch.tensor([np.nan])])[:, None, None]
    assert calibrated(errors).half_width(level).item() == pytest.approx(rank)


def test_a_level_beyond_the_validation_errors_is_refused():
    with pytest.raises(UserError, match="Too few validation errors"):
        required(calibrated(torch.arange(1.0, 20)[:, None, None]).scores(with_bounds(0.96)).numpy())


def test_widths_follow_each_steps_and_each_channels_noise():
    noise = torch.tensor([[1.0], [3.0]]) * torch.tensor([1.0, 10.0])
    errors = noise * torch.randn(5000, 2, 2, generator=torch.Generator().manual_seed(0))
    np.testing.assert_allclose(calibrated(errors).half_width(0.95), 1.96 * noise, rtol=0.08)


def test_one_validation_window_still_gives_wider_intervals_at_higher_levels():
    intervals = calibrated(torch.arange(1.0, 20)[None, :, None])
    assert intervals.half_width(0.5)[:, 0].tolist() == [10] * 19
    assert intervals.half_width(0.9)[:, 0].tolist() == [18] * 19


def test_scores_and_distances_undo_each_other():
    random = torch.Generator().manual_seed(0)
    spread = torch.rand(50, 2, 3, generator=random, dtype=torch.float64).cumsum(-1)
    errors = 3 * torch.randn(50, generator=random, dtype=torch.float64)
    torch.testing.assert_close(distances(spread, scores_of(spread, errors)[:, None])[:, 0], errors)


@pytest.mark.parametrize(("n_horizons", "factor"), [(1e6, 2.0), (8, 2**0.5), (0, 1.0)])
def test_a_models_own_spread_is_corrected_as_far_as_there_is_evidence(n_horizons, factor):
    scores = 2 * torch.randn(20_000, 2, 1, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    intervals = Intervals(2, 1)
    intervals.adjust(scores, torch.zeros_like(scores, dtype=torch.bool), n_horizons)
    np.testing.assert_allclose(intervals.half_width(0.8), 1.2816 * factor, rtol=0.03)


@pytest.mark.parametrize(("correlation", "worth"), [(0, 50), (0.2, 50 / 10.8), (1, 1)])
def test_series_that_err_together_count_as_fewer(correlation, worth):
    random, times = np.random.default_rng(0), np.arange(40).repeat(50)
    shared, own = random.normal(size=(40, 30, 1))[times], random.normal(size=(2000, 30, 1))
    errors = 3 + correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
    assert independent_count(errors, times) == pytest.approx(worth, rel=0.1)


def test_narrowing_is_measured_by_target_and_only_where_there_is_a_width():
    def quantiles(widths):
        spread = torch.tensor(widths)[:, None, :, None, None] * USUAL_SPREAD.expand(2, -1)
        return at_knots(torch.zeros(spread.shape[:3]), spread)

    before = quantiles([[2.0, 1.0, 0.0], [8.0, 1.0, 0.0], [0.0, 1.0, 0.0]])
    after = quantiles([[1.0, 3.0, 0.0], [1.0, 3.0, 0.0], [0.0, 3.0, 0.0]])
    np.testing.assert_allclose(narrowing(before, after), [4, 1 / 3, 1])


@pytest.mark.parametrize("task", ["forecast", "short_forecast"])
def test_learning_the_rows_that_calibrated_may_widen_intervals_but_not_narrow_them(task, monkeypatch):
    def widths(factor):
        def train(model, objective, *_):
            """The last stage, which does not validate, multiplies the spread."""
            model.network_share.fill_(1)
            model.steps.output[1].bias.data[2] = 0 if objective.validate else np.log(factor)
            return History(step=8)

        monkeypatch.setattr("vi2d.tasks.base.train", train)
        fitted, model, _ = fit(task, split := panel_split())
        bounds = model.eval().forecast(split.training.tables, [0.25, 0.75], fitted.processes).quantiles
        return np.diff(bounds)

    calibrated = widths(1)
    np.testing.assert_allclose(widths(0.7), calibrated, rtol=0.1)
    np.testing.assert_allclose(widths(1.5), 1.5 * calibrated, rtol=1e-4)
