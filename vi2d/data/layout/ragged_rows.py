"""A sheet from rows of cells, which may differ in length."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import pyarrow as pa

from vi2d.data.cells.sheet import Sheet
from vi2d.data.formats.opening import check_shape
from vi2d.data.layout.table_end import finish_sheet
from vi2d.data.layout.table_start import HEAD_ROWS, Layout, find_layout, width_of


def collect_rows(path: Path, layout: Layout, rows: Iterator[list[str]], notes: list[str]) -> Sheet:
    """Gather rows of cells into a sheet. rows: those from `layout.first` on."""
    width, count, lengths = len(layout.names), 0, {}
    needed = width_of(layout.names) or width
    chunks: list[list[pa.Array]] = [[] for _ in range(width)]
    while block := list(islice(rows, max(100_000 // width, 50))):
        for number, row in enumerate(block, count):
            if len(row) != width:
                filled = width_of([cell.strip() for cell in row])
                if filled > width or (filled and len(row) < needed):
                    lengths[number] = filled
                row[:] = row[:width] + [""] * (width - len(row))
        count += len(block)
        check_shape(path, count, width)
        for chunk, cells in zip(chunks, zip(*block, strict=True), strict=True):
            chunk.append(pa.array(cells, pa.string()))
    columns = [pa.chunked_array(chunks.pop(0), pa.string()) for _ in range(width)]
    return finish_sheet(path, layout, columns, lengths, notes)


def sheet_from_rows(path: Path, rows: Iterator[list[str]], header: bool | None, notes: list[str]) -> Sheet:
    head = list(islice(rows, HEAD_ROWS))
    layout = find_layout(path, head, header, notes)
    return collect_rows(path, layout, chain(head[layout.first :], rows), notes)
