"""From format 2 to format 3, in which the forecasters and the detector differ."""

from dataclasses import replace

from vi2d.runs.stored import Stored

_NOT_LONG = ("cycles", "effects", "has_ridge", "widens", "base")


def to_format_3(old: Stored) -> Stored:
    learned, task, model_class = dict(old.entry["learned"]), old.keys["task.name"], old.model_class
    if task == "long_forecast":
        learned = {key: value for key, value in learned.items() if key not in _NOT_LONG}
        learned |= learned.pop("standardisation")
        learned["seasons"] = [{"period": period, "kind": "clock"} for period in learned.get("seasons", [])]
    elif task == "anomaly":
        from vi2d.runs.old_formats.detector_1 import Format1Detector
        from vi2d.runs.old_formats.detector_2.model import Format2Detector

        model_class = Format1Detector if "n_patterns" in learned else Format2Detector
    elif task in ("forecast", "short_forecast"):
        # Slow to import.
        from vi2d.runs.old_formats.forecaster_2.model import Forecaster
        from vi2d.runs.old_formats.forecaster_2.panel_forecaster_1 import Format1PanelForecaster

        learned = {
            key: value for key, value in learned.items() if key not in ("standardisation", "by_channel")
        }
        model_class = Format1PanelForecaster if "typical_movement" in learned else Forecaster
    return replace(old, format=3, entry=old.entry | {"learned": learned}, model_class=model_class)
