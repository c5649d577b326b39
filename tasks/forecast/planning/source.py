"""Reading the series to forecast: a file as one panel, or a folder as a panel for each batch."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

from vi2d.data import Panel
from vi2d.data.cells.sheet import Sheet
from vi2d.data.readers.parquet_folder import Partitions

Read = Callable[[Sheet | None], tuple[Panel, list[str]]]


class PanelSource:
    """The series to forecast, a batch at a time. sample: all of them, or some from all over a folder."""

    def __init__(
        self, path: Path, partitions: Partitions | None, first: Read, later: Callable[[Panel], Read]
    ) -> None:
        self.path, self.partitions = path, partitions
        self.sample, self.notes = first(partitions.sample() if partitions else None)
        self._read = later(self.sample)
        self.n_batches = partitions.n_batches if partitions else 1
        self.n_series = partitions.n_series if partitions and self.n_batches > 1 else len(self.sample.ids)
        if self.n_batches > 1:
            opening = (
                f"{path.name} holds {self.n_series:,} series, which are read in {self.n_batches} batches."
            )
            self.notes.insert(
                0, f"{opening} The notes on how the files were read count the rows of one batch only."
            )

    def panels(self, progress: Callable[[int, int], None]) -> Iterator[Panel]:
        done = 0
        for number in range(self.n_batches):
            panel = self.sample
            if self.partitions and self.n_batches > 1:
                panel, notes = self._read(self.partitions.batch(number))
                said = set(map(_kind_of, self.notes))
                self.notes += [
                    one for one in notes[1:] if _kind_of(one) not in said and "As in training" not in one
                ]
            yield panel
            if self.partitions:
                progress(done := done + len(panel.ids), self.n_series)


def _kind_of(note: str) -> str:
    return re.sub(r"[\d,]+|'.*|s\b", "", note)
