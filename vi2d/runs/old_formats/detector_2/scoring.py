"""From scaled rows to their scores, thresholds and blame, in hindsight and live."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from vi2d.runs.old_formats.detector_2.alarm import Alarm
from vi2d.runs.old_formats.detector_2.evidence import Evidence, Frame
from vi2d.runs.old_formats.detector_2.gaps import with_gaps
from vi2d.runs.old_formats.detector_2.past import Past
from vi2d.runs.old_formats.detector_2.reconstruction import Rebuild, reconstruct
from vi2d.runs.old_formats.detector_2.smoothing import context_of, smooth, surroundings
from vi2d.tasks.anomaly.scorer.arrays import flattened, nested
from vi2d.tasks.anomaly.scorer.readings import Scored


@dataclass
class Calibration:
    """For one way of scoring. lift: of the surroundings. alarm: as it starts.

    gain: a factor on the scores, by which both ways start at the same threshold.
    """

    lift: np.ndarray
    gain: np.ndarray
    alarm: Alarm


@dataclass
class Fitted:
    """All that a scorer learns. past: at the end of the training rows."""

    evidence: Evidence
    hindsight: Calibration
    live: Calibration
    past: dict[str, np.ndarray]


@dataclass
class LiveState:
    """alarm: none for the plain recipe."""

    past: Past
    alarm: Alarm | None

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> "LiveState":
        alarm = nested(dict, arrays, "alarm/")
        return cls(Past(nested(dict, arrays, "past/")), Alarm(**alarm) if alarm else None)

    def arrays(self) -> dict[str, np.ndarray]:
        return flattened(dict(self.past), "past/") | (flattened(self.alarm, "alarm/") if self.alarm else {})


@dataclass
class Scorer:
    """`scaled` is (rows, channels), NaN where missing. `missed` counts the rows lost before each."""

    frame: Frame
    rebuild: Rebuild
    fitted: Fitted

    def hindsight(self, scaled: np.ndarray, missed: np.ndarray) -> Scored:
        alarm = deepcopy(self.fitted.hindsight.alarm)
        return self._score(scaled, missed, None, alarm, self.fitted.hindsight)

    def start(self) -> LiveState:
        return LiveState(Past(self.fitted.past), deepcopy(self.fitted.live.alarm))

    def live(self, scaled: np.ndarray, missed: np.ndarray, state: LiveState) -> Scored:
        """Moves `state` on."""
        assert state.alarm is not None
        return self._score(scaled, missed, state.past, state.alarm, self.fitted.live)

    def _score(
        self,
        scaled: np.ndarray,
        missed: np.ndarray,
        live: Past | None,
        alarm: Alarm,
        calibration: Calibration,
    ) -> Scored:
        frame, past = self.frame, Past() if live is None else live
        spaced, places = with_gaps(scaled, missed, frame.settings.window)
        rows = frame.rows(spaced, past)
        rebuilt = reconstruct(rows.held, past, self.rebuild, frame.settings)
        parts = self.fitted.evidence.of(rows, rebuilt, frame, past, hindsight=live is None)[places]
        blame, own, wide = averaged(parts, frame, live)
        thresholds = alarm.thresholds(own, rows.observed[places], frame.settings)
        scores, thresholds = among_surroundings(own, calibration.lift * wide, thresholds)
        scores, thresholds = scores * calibration.gain, thresholds * calibration.gain
        return Scored(scores, thresholds, blame * (scores / own).astype(np.float32)[:, None])


def among_surroundings(
    own: np.ndarray, wide: np.ndarray, thresholds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scores and thresholds. Surroundings raise a row's rank but no alarm: the threshold rises with them."""
    scores = np.maximum(own, wide)
    return scores, np.where(own > thresholds, thresholds, np.maximum(thresholds, scores))


def averaged(parts: np.ndarray, frame: Frame, live: Past | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The smoothed (rows, channels) parts of the evidence, their sums, and the surroundings."""
    smoothed, context = (
        smooth(parts, frame.settings.smoothing, live),
        context_of(frame.settings, len(frame.sensors)),
    )
    return smoothed, smoothed.sum(1, np.float64), surroundings(parts.sum(1, np.float64), context, live)
