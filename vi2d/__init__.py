"""State-space models for multivariate time series, fast on a plain CPU."""

from importlib import import_module
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

# In a checkout, tasks/, backbones/, heads/ and configs/ lie beside this package, not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "backbones").is_dir():
    __path__.append(str(_root))

# Imported on first use, so that `import vi2d` does not wait for PyTorch.
_HOMES = {
    "AnomalyDetector": "vi2d.estimators.detector",
    "Backbone": "vi2d.layers.contract",
    "Classifier": "vi2d.estimators.classifier",
    "Encoding": "vi2d.layers.contract",
    "EncodingShape": "vi2d.layers.contract",
    "Forecaster": "vi2d.estimators.forecaster",
    "UserError": "vi2d.errors",
    "create_backbone": "vi2d.backbones",
    "list_backbones": "vi2d.backbones",
    "load": "vi2d.estimators.loading",
    "load_backbone": "vi2d.runs.saved",
    "register_backbone": "vi2d.backbones",
}
_SUBPACKAGES = ("layers", "ops")

__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"vi2d.{name}")
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'vi2d' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
