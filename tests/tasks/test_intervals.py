import numpy as np
import pytest
import torch

from vi2d import UserError
from vi2d.tasks.forecast import calibration
from vi2d.tasks.forecast.levels import required, with_bounds
from vi2d.tasks.forecast.long.intervals import Intervals


def calibrated(errors):
    intervals = Intervals(*errors.shape[1:])
    intervals.calibrate(errors)
    return intervals


@pytest.mark.parametrize(("level", "rank"), [(0.5, 10), (0.9, 18), (0.95, 19), (0.91, 19)])
def test_the_half_width_is_the_conformal_order_statistic(level, rank):
    errors = torch.cat([-torch.arange(1.0, 20), torch.tensor([np.nan])])[:, None, None]
    assert calibrated(errors).half_width(level).item() == pytest.approx(rank)


def test_a_level_beyond_the_validation_errors_is_refused():
    with pytest.raises(UserError, match="validation set was too small"):
        required(calibrated(torch.arange(1.0, 20)[:, None, None]).offsets(with_bounds(0.96)).numpy())


def test_widths_follow_each_steps_and_each_channels_noise():
    noise = torch.tensor([[1.0], [3.0]]) * torch.tensor([1.0, 10.0])
    errors = noise * torch.randn(5000, 2, 2, generator=torch.Generator().manual_seed(0))
    np.testing.assert_allclose(calibrated(errors).half_width(0.95), 1.96 * noise, rtol=0.08)


def test_one_validation_window_still_gives_wider_intervals_at_higher_levels():
    intervals = calibrated(torch.arange(1.0, 20)[None, :, None])
    assert intervals.half_width(0.5)[:, 0].tolist() == [10] * 19
    assert intervals.half_width(0.9)[:, 0].tolist() == [18] * 19


@pytest.mark.parametrize(("size", "low", "high"), [(0.5, 0.55, 0.85), (1, 0.95, 1.05), (2, 1.25, 2)])
def test_widths_move_towards_the_size_of_a_series_own_errors(size, low, high):
    _, leads, worth = calibration.earlier_queries(torch.full((200,), 2000), 2000, 12)
    truth = size * torch.randn(200, 1, *leads.shape, generator=torch.Generator().manual_seed(0)).double()
    quantiles, floor = calibration.SCORES.expand(*truth.shape, -1), torch.full((200, 1), -np.inf)
    assert low < calibration.widening(quantiles, truth, floor, leads, worth, 12, 80).mean() < high
    np.testing.assert_allclose(
        calibration.widening(quantiles, truth, floor, leads, 0 * worth, 12, 80), 1, rtol=1e-6
    )
