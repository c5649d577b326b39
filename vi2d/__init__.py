"""State-space models for multivariate time series, fast on a plain CPU."""

from pathlib import Path

import lazy_loader

__version__ = "0.1.0"

# In a checkout, tasks/, backbones/, heads/ and configs/ lie beside this package, not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "backbones").is_dir():
    __path__.append(str(_root))

# The public names are those of __init__.pyi, where editors see them too. Each is imported on first use, so
# that `import vi2d` does not wait for PyTorch.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
