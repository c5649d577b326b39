"""A backtest's errors series by series, worst first."""

import warnings
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vi2d.data.containers import Findings
from vi2d.tasks.forecast.backtest import ScoredForecasts
from vi2d.tasks.forecast.output import id_columns
from vi2d.tasks.forecast.planning.charts import Chart, chart_of, title_of
from vi2d.tasks.forecast.planning.series import Id
from vi2d.tasks.frames import ROUNDED, frame

N_DRAWN = 4
_SUMS = ["forecast", "actual", "inside", "count", "users_forecast", "users_actual", "users_count"]


class SeriesErrors:
    """It takes a panel in any number of batches. names: the targets'. level: of the intervals."""

    def __init__(self, names: list[str], has_ids: bool, level: float) -> None:
        self.names, self.has_ids, self.level = names, has_ids, level
        self.parts: list[pd.DataFrame] = []
        self.numbers: dict[Id, int] = {}
        self.charts: list[tuple[float, Chart]] = []
        self.baselines: list[str] = []
        self.users: str | None = None
        self.horizon, self.n_steps = 0, 0
        self.last_stamps: dict[Id, object] = {}

    def add(self, scored: ScoredForecasts, are_totals: bool = False) -> None:
        truth, (point, lower, upper) = scored.truth, np.moveaxis(scored.quantiles[..., :3], -1, 0)
        users = scored.simple.get(scored.users or "", np.full_like(truth, np.nan))
        self.baselines, self.users, self.horizon = list(scored.simple), scored.users, truth.shape[1]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            errors = {
                f"mase {number}": np.nanmean(np.abs(forecast - truth), 1) / scored.scales
                for number, forecast in enumerate([point, *scored.simple.values()])
            }
        inside = np.where(np.isnan(lower), np.nan, (lower <= truth) & (truth <= upper))
        sums = [point + 0 * truth, truth, inside, ~np.isnan(truth + lower)]
        sums += [users + 0 * truth, truth + 0 * users, ~np.isnan(users + truth)]
        numbers = [self.numbers.setdefault(name, len(self.numbers)) for name in scored.series.ids]
        rows = pd.DataFrame(
            errors | {name: np.nansum(one, 1) for name, one in zip(_SUMS, sums, strict=True)},
            pd.MultiIndex.from_product([numbers, range(len(self.names))]),
        )
        self.parts.append(rows.assign(is_total=are_totals))
        if not are_totals:
            lengths = np.array([len(table) for table in scored.series.tables])
            self.n_steps = max(self.n_steps, int((lengths - scored.series.ends).max()))
            self.last_stamps |= zip(
                scored.series.ids, replace(scored.series, ends=lengths).last_stamps, strict=True
            )
            self._draw_worst(scored, rows["mase 0"])

    def _draw_worst(self, scored: ScoredForecasts, errors: pd.Series) -> None:
        """Each at the origin where it erred most."""
        ids, n_targets = scored.series.ids, len(self.names)
        for key, mase in errors.groupby(level=[0, 1]).mean().dropna().nlargest(N_DRAWN).items():
            row = int(np.nanargmax(errors.where(errors.index.isin([key]))))
            number, target = divmod(row, n_targets)
            title = title_of(ids[number], self.names[target], self.has_ids, n_targets)
            column = scored.series.tables[number].columns.index(self.names[target])
            self.charts.append(
                (mase, chart_of(title, scored.series, number, column, scored.quantiles[row, :, :3]))
            )
        self.charts = sorted(self.charts, key=lambda pair: -pair[0])[:N_DRAWN]

    def _by_series(self) -> pd.DataFrame:
        grouped = pd.concat(self.parts).groupby(level=[0, 1])
        rows = grouped.mean().assign(**grouped[_SUMS].sum())
        rows["bias"] = rows["forecast"] / rows["actual"].where(rows["actual"] != 0) - 1
        rows["users_bias"] = (
            rows["users_forecast"] / rows["users_actual"].where(rows["users_actual"] != 0) - 1
        )
        rows["coverage"] = rows["inside"] / rows["count"].where(rows["count"] > 0)
        return rows.sort_values("mase 0", ascending=False, kind="stable")

    def table(self, findings: Findings, like_input: bool) -> pd.DataFrame:
        rows, known = self._by_series(), list(self.numbers)
        ids = id_columns([known[one] for one in rows.index.get_level_values(0)], findings, like_input)
        columns = [(name, list(own)) for name, own in ids * self.has_ids]
        if len(self.names) > 1 or not self.has_ids:
            columns.append(("target", [self.names[one] for one in rows.index.get_level_values(1)]))
        figures = {"mase": "mase 0", "bias": "bias", "coverage": "coverage"}
        figures |= {f"{name}_mase": f"mase {number}" for number, name in enumerate(self.baselines, 1)}
        figures |= {f"{self.users}_bias": "users_bias"} if self.users else {}
        table = frame([*columns, *((name, rows[own].to_numpy()) for name, own in figures.items())])
        table.attrs[ROUNDED] = list(table.columns[len(columns) :])
        return table

    def picture(self) -> dict[str, Any]:
        """JSON for the report and for the summary in words. Totals are no part of it."""
        rows, ids, n_targets = self._by_series().query("is_total == 0"), list(self.numbers), len(self.names)
        titles = [title_of(ids[one], self.names[own], self.has_ids, n_targets) for one, own in rows.index]
        sums, ours = rows[_SUMS].sum(), rows["mase 0"]
        baselines = {}
        for number, name in enumerate(self.baselines, 1):
            both = rows[["mase 0", f"mase {number}"]].dropna().to_numpy()
            if len(both):
                wins = int((both[:, 0] < both[:, 1]).sum())
                baselines[name] = {
                    "ours": both[:, 0].mean(),
                    "theirs": both[:, 1].mean(),
                    "wins": wins,
                    "of": len(both),
                }
        return {
            "horizon": self.horizon,
            "steps": self.n_steps,
            "stopped": len(self.last_stamps) - max(Counter(self.last_stamps.values()).values()),
            "level": self.level,
            "mase": ours.mean(),
            # Targets have different units, so their sums do not add up.
            "bias": _ratio(sums["forecast"], sums["actual"], 1) if n_targets == 1 else None,
            "coverage": _ratio(sums["inside"], sums["count"]),
            "baselines": baselines,
            "users": self.users,
            "users_bias": _ratio(sums["users_forecast"], sums["users_actual"], 1),
            "users_share": _ratio(sums["users_count"], sums["count"]),
            "series": dict(
                zip(titles, rows[["mase 0", "bias", "coverage"]].to_numpy().tolist(), strict=True)
            ),
            "charts": [chart for _, chart in self.charts],
        }


def _ratio(part: float, whole: float, less: float = 0) -> float | None:
    return float(part / whole - less) if whole else None
