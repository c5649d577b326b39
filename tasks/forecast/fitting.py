"""From past rows to a forecaster that works with no training, and on to the objective that tunes it."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from vi2d.data.windows import spread
from vi2d.errors import UserError
from vi2d.heads.quantiles import LEVELS
from vi2d.tasks.base import Start
from vi2d.tasks.config import Config
from vi2d.tasks.forecast import sizing
from vi2d.tasks.forecast.adapters import calendar_for
from vi2d.tasks.forecast.base import VALUES_AT_ONCE
from vi2d.tasks.forecast.effects import Link, NormalEquations, Terms, solved
from vi2d.tasks.forecast.losses import pinball
from vi2d.tasks.forecast.model import Forecaster, ForecasterLearned
from vi2d.tasks.forecast.network import ForecastNetwork
from vi2d.tasks.forecast.notes import unread_notes
from vi2d.tasks.forecast.pretraining.storage import fill_pretrained, read_sizes, starting_forecaster
from vi2d.tasks.forecast.reading import similar_batches, window_of
from vi2d.tasks.forecast.training_data import TrainingData
from vi2d.tasks.forecast.tuning import start_tuning
from vi2d.tasks.forecast.window import Window
from vi2d.training.loop import Objective
from vi2d.training.processes import Processes

EFFECT_ROWS, HOLIDAY_ROWS = 10_000, 18_000  # of a series; two years of hours show each holiday twice
EFFECT_VALUES = 40_000  # of a panel
WITHOUT_CYCLES = 0.03  # what the first round's evidence still counts, for an input that only follows a season
ADDING_GAIN = 0.005  # by which effects that add have to beat those that multiply


def start_forecaster(
    config: Config, past: sizing.TrainingPanel, processes: Processes, *, is_panel: bool, takes_all: bool
) -> Start[Forecaster]:
    if config.is_bare and config.task.holidays:
        raise UserError("task.holidays has no effect under preset=bare, which reads no calendar. Remove one.")
    data = TrainingData(config, past, is_panel, takes_all)
    name = None if config.is_bare else starting_forecaster(config.pretrained)
    is_untrained = config.train.max_steps == 0
    calendar = [] if is_untrained or config.is_bare else calendar_for(data.learned, int(data.lengths.max()))
    sizes = read_sizes(name) if name else None
    model = Forecaster(config, ForecasterLearned(**vars(data.learned), sizes=sizes, calendar=calendar))
    model.notes += data.notes
    if name is not None and isinstance(model.network, ForecastNetwork):
        fill_pretrained(model.network.causal, model.network.forecast_head, name)
    if model.effects is not None:
        link, weights, covariance = processes.on_main(lambda: _best_effects(model.eval(), data))
        model.learned = replace(model.learned, link=link)
        model.effects.weights.copy_(weights)
        model.effects.covariance.copy_(covariance)
    if is_untrained or config.is_bare:
        model.notes += unread_notes(model.learned, config.is_bare)
    if is_untrained:
        return Start(model, Objective(0, lambda samples: torch.zeros(()), None, 0, 0))
    return start_tuning(model, data, processes)


@torch.no_grad()
def _best_effects(model: Forecaster, data: TrainingData) -> tuple[Link, Tensor, Tensor]:
    """Effects that multiply or that add, whichever forecasts the past better."""
    n_rows = HOLIDAY_ROWS if model.has_holidays else EFFECT_ROWS
    count = max(1, EFFECT_VALUES // min(int(data.ends.mean()), n_rows))
    chosen = spread(len(data.ends), count if model.learned.is_panel else 1)
    ends, scales = data.ends[chosen], torch.from_numpy(data.weights()[chosen])
    batches = list(similar_batches(ends.clip(max=n_rows), VALUES_AT_ONCE // 3))
    windows = [window_of([data.series[one] for one in chosen[own]], ends[own], n_rows) for own in batches]
    sizes = windows[0].targets[0].abs().nanmean(0)
    units = None if model.learned.is_panel else sizes.where(sizes > 0, 1).tolist()
    fits = [
        _EffectsFit(model, Link(in_logs, units), windows, [scales[own] for own in batches])
        for in_logs in ([False] if data.has_negatives else [False, True])
    ]
    best = min(fits, key=lambda fit: fit.improve() * (1 + ADDING_GAIN * (not fit.link.in_logs)))
    best.improve()
    return best.link, best.shared, best.covariance


class _EffectsFit:
    """Each round takes the effects out as they are known so far, forecasts the rest, and regresses again."""

    def __init__(self, model: Forecaster, link: Link, windows: list[Window], scales: list[Tensor]) -> None:
        self.model, self.link, self.windows, self.scales = model, link, windows, scales
        self.terms = [Terms(window, model.learned, link) for window in windows]
        self.weights = [
            terms.values.new_zeros(*own.shape, terms.values.shape[-1])
            for terms, own in zip(self.terms, scales, strict=True)
        ]
        self.first: NormalEquations | None = None
        self.improve()

    def improve(self) -> float:
        """The loss before this round."""
        model, found, loss = self.model, [], 0.0
        evidence = partial(model.evidence, is_first=self.first is None)
        for window, terms, weights, scales in zip(
            self.windows, self.terms, self.weights, self.scales, strict=True
        ):
            equations, forecasts = evidence(window, terms, weights, window.n_past)
            found.append(equations)
            errors = forecasts.truth[..., None] - forecasts.quantiles
            loss += (pinball(errors, LEVELS).nansum((2, 3)) * scales).sum().item()
        gram, moments, noise = (torch.cat(parts) for parts in zip(*found, strict=True))
        if self.first is None:
            self.first = NormalEquations(gram, moments, noise)
        else:
            gram, moments = (
                gram + WITHOUT_CYCLES * self.first.gram,
                moments + WITHOUT_CYCLES * self.first.moments,
            )
        equations = NormalEquations(gram, moments, noise)
        self.shared, self.covariance, own = solved(equations, model.learned.is_panel)
        self.weights = list(own.split([len(one) for one in self.weights]))
        return loss
