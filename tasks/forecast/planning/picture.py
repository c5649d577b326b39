"""What a report or a picture file shows of a plan, as JSON."""

from typing import Any

import numpy as np

from vi2d.data.windows import spread
from vi2d.tasks.forecast.levels import MEAN
from vi2d.tasks.forecast.notes import stamp_text
from vi2d.tasks.forecast.planning.charts import Chart, chart_of, title_of, total_title
from vi2d.tasks.forecast.planning.explaining import effects_in_words
from vi2d.tasks.forecast.planning.planner import PlannedBatch, Planner
from vi2d.tasks.forecast.planning.series import Histories, Id, SeriesForecasts

N_DRAWN = 6


def picture_of(planner: Planner) -> dict[str, Any]:
    """Call it once the planner has made its tables."""
    assert planner.first is not None
    series, totals, summed = _View(planner, False), _View(planner, True), planner.summed
    names = planner.learned.target_names
    sizes = np.nan_to_num(np.abs(planner.first[1].shown[..., 0])).sum(1).ravel()
    largest = np.argsort(-sizes, kind="stable") if planner.has_ids else np.arange(len(sizes))
    return {
        "horizon": planner.request.horizon,
        "steps": list(map(stamp_text, planner.select.future)),
        "level": planner.level,
        "is_mean": planner.is_mean,
        "targets": names,
        "charts": [series.chart(*planner.first, place) for place in largest[:N_DRAWN]],
        "whole": [totals.chart(*summed, one) for one in range(min(len(names), N_DRAWN))] if summed else [],
        "totals": totals.rows(planner.kept(*summed)) if summed else [],
        "series": [row for batch in planner.batches for row in series.rows(batch)],
        "effects": effects_in_words(planner.predictor, planner.sample),
    }


def sample_charts(planner: Planner, most: int) -> list[Chart]:
    """Of series from all over the first batch."""
    assert planner.first is not None
    count = len(planner.first[0]) * len(planner.learned.targets)
    return [_View(planner, False).chart(*planner.first, place) for place in spread(count, most)]


class _View:
    """Of the series, which show the point forecast; or of the totals, which always show the mean."""

    def __init__(self, planner: Planner, of_totals: bool) -> None:
        self.planner, self.of_totals, self.learned = planner, of_totals, planner.learned

    def chart(self, series: Histories, forecasts: SeriesForecasts, place: int) -> Chart:
        """The chart of one target of one series. place: among the series times the targets."""
        number, target = divmod(place, len(self.learned.targets))
        title, quantiles = self._title(series.ids[number], target), self._shown(forecasts)[number, :, target]
        return chart_of(title, series, number, self.learned.targets[target], quantiles)

    def rows(self, batch: PlannedBatch) -> list[list[Any]]:
        """Per series and target: its title, the last horizon's sum and the next's, and the first forecast."""
        rows = []
        for name, own, before in zip(
            batch.ids, self._shown(batch.forecasts), batch.before.tolist(), strict=True
        ):
            for target, steps in enumerate(own.swapaxes(0, 1)):
                is_made = ~np.isnan(steps[:, 0])
                total = steps[is_made, 0].sum().item() if is_made.any() else None
                rows.append(
                    [self._title(name, target), before[target], total, *steps[is_made.argmax()].tolist()]
                )
        return rows

    def _shown(self, forecasts: SeriesForecasts) -> np.ndarray:
        return forecasts.shown[
            ..., [self.planner.predictor.levels.index(MEAN) if self.of_totals else 0, 1, 2]
        ]

    def _title(self, name: Id, target: int) -> str:
        names = self.learned.target_names
        name = (total_title(name, self.planner.findings.id_parts),) if self.of_totals else name
        return title_of(name, names[target], self.planner.has_ids, len(names))
