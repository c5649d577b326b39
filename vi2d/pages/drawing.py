"""What the picture files share: their style, their legend and how they are written."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vi2d.training.storage import write_atomically

COLOUR = "#1f6fb2"


@contextmanager
def drawing(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure of so many inches, which is written when the block ends."""
    # Users' names stay text, even with a dollar sign in them.
    with rc_context({"text.parse_math": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        yield (figure := Figure(figsize=(width, height), layout="constrained"))
        marks = {
            label: mark
            for axes in figure.axes
            for mark, label in zip(*axes.get_legend_handles_labels(), strict=True)
        }
        figure.legend(marks.values(), marks, loc="outside lower center", ncols=len(marks), frameon=False)
        figure.savefig(content := io.BytesIO(), format=path.suffix[1:].lower(), dpi=110)
    write_atomically(path, content.getvalue())


def tidy(axes: Axes, title: str, x: np.ndarray) -> None:
    axes.set_title(title[:70], loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.25)
    if x.dtype.kind == "M":
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
