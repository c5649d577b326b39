"""Fitting the draft in closed form: the autoregressions, and how far validation trusts them."""

import numpy as np
import torch

from vi2d.tasks.imputation.autoregression import Autoregression, Moments
from vi2d.tasks.imputation.gaps import N_KINDS, gap_kinds, interpolated, per_cell
from vi2d.tasks.imputation.model import GapFiller

# (on a channel's own past, on the others'), in rows of evidence.
_PENALTIES = ((1, 30), (3, 1000), (30, 30_000))
_ROUNDS = 4
_FEW_MISSING = 0.002
_DOUBT = 3  # so many gaps' worth of evidence that lines are best


class MaskedCopies:
    """Copies of scaled (rows, channels), one below the other, each with other cells hidden."""

    def __init__(self, values: np.ndarray, gaps: list[np.ndarray]) -> None:
        # A copy's first and last rows are always there, so that no gap runs on into the next copy.
        edges, values = [0, -1], values.copy()
        values[edges] = interpolated(values)[edges]
        for one in gaps:
            one[edges] = False
        self.copies, truth, hidden = len(gaps), np.concatenate([values] * len(gaps)), np.concatenate(gaps)
        self.hidden = hidden & ~np.isnan(truth)
        self.truth, self.given = np.nan_to_num(truth), np.where(hidden, np.nan, truth)
        self.kinds = gap_kinds(np.isnan(self.given))
        self.lines = interpolated(self.given)
        errors, counts = (self.by_kind(cells).sum(1) for cells in ((self.lines - self.truth) ** 2, 1))
        # Each kind of gap counts alike, though long ones have far larger errors.
        self.weights = 1 / (np.maximum(errors, 1e-6 * counts).clip(1e-12) * max(1, (counts > 0).sum()))

    def conditional_mean(self, model: GapFiller) -> np.ndarray:
        return np.concatenate([model.conditional_mean(copy) for copy in np.split(self.given, self.copies)])

    def by_kind(self, cells: np.ndarray | float) -> np.ndarray:
        """(kinds, channels): sums over the hidden cells."""
        return np.stack([(cells * (self.hidden & (self.kinds == kind))).sum(0) for kind in range(N_KINDS)])

    def usual(self, errors: np.ndarray) -> np.ndarray:
        """(kinds, channels): their root mean square."""
        return np.sqrt(self.by_kind(errors**2) / self.by_kind(1).clip(1))

    def trust(self, start: np.ndarray, move: np.ndarray) -> np.ndarray:
        """(kinds, channels): the least-squares share of a move. With few gaps it leans on the others'."""
        own = (self.by_kind(move * (self.truth - start)) / self.by_kind(move**2).clip(1e-12)).clip(0, 1)
        gaps = self.by_kind(np.diff(self.hidden, axis=0, prepend=False))
        shared = (own * gaps).sum() / (gaps.sum() + _DOUBT)
        return (gaps * own + _DOUBT * shared) / (gaps + _DOUBT)

    def moved(self, start: np.ndarray, move: np.ndarray) -> np.ndarray:
        return start + per_cell(self.trust(start, move), self.kinds) * move

    def losses(self, filled: np.ndarray) -> np.ndarray:
        """(channels,), which add up to 1 for straight lines."""
        return self.weights @ self.by_kind((filled - self.truth) ** 2)


def fit_draft(model: GapFiller, training: np.ndarray, validation: MaskedCopies) -> np.ndarray:
    """Fit the part of an imputer that needs no training steps.

    training: scaled (rows, channels) with its own gaps. Returns the validation rows' draft.
    """
    conditional = validation.lines
    if model.config.task.linear_path:
        conditional = _fit_autoregressions(model, training, validation)
        model.trust[0] = torch.from_numpy(validation.trust(validation.lines, conditional - validation.lines))
    draft = model.drafted(validation.given, conditional)
    model.usual_error.copy_(torch.from_numpy(validation.usual(draft - validation.truth)))
    return draft


def _fit_autoregressions(model: GapFiller, training: np.ndarray, validation: MaskedCopies) -> np.ndarray:
    groups, random = model.learned.groups, np.random.default_rng(model.config.seed)
    moments = [_moments(training[:, group], model.learned.lags, random) for group in groups]
    trials = []
    for penalties in _PENALTIES:
        fitted = [one.solved(*penalties) for one in moments]
        for group, one in zip(groups, fitted, strict=True):
            model.adopt(group, one)
        filled = validation.conditional_mean(model)
        losses = validation.losses(validation.moved(validation.lines, filled - validation.lines))
        trials.append((losses, fitted, filled))
    conditional = np.empty(validation.given.shape)
    for index, group in enumerate(groups):
        _, fitted, filled = trials[int(np.argmin([trial[0][group].sum() for trial in trials]))]
        model.adopt(group, fitted[index])
        conditional[:, group] = filled[:, group]
    return conditional


def _moments(values: np.ndarray, lags: list[int], random: np.random.Generator) -> Moments:
    """Stochastic EM. Gaps are filled with draws, since lines or means would pass for a smoother series."""
    fitted = Autoregression.of_lines(values)
    for _ in range(_ROUNDS if np.isnan(values).mean() > _FEW_MISSING else 0):
        fitted = Moments(fitted.filled(values, random), lags).solved(*_PENALTIES[1])
    return Moments(fitted.filled(values, random), lags)
