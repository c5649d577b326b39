"""The `data.*` keys."""

from dataclasses import dataclass


@dataclass
class DataConfig:
    source: str = ""  # what `data=` sets: a named set or a path
    root: str | None = None  # where named sets lie; else $VI2D_DATA, else the user's cache
    name: str | None = None  # the UEA set
    entities: list[str] | None = None  # a subset of the machines, channels or M4 frequencies
    test: str | None = None  # a separate test file
    test_fraction: float | None = None  # the share of a single file that tests
    label: str | None = None  # the label column
    time: str | list[str] | None = None  # the timestamp column, or its parts
    id: str | list[str] | None = None  # the column or columns that name each series or case
    target: list[str] | None = None  # the columns to forecast
    known: list[str] | None = None  # columns that are known ahead
    static: list[str] | None = None  # columns that are constant within a series
    ignore: list[str] | None = None  # columns to leave out
    step: str | None = None  # the distance between rows, such as 15min, h, B or ME
    aggregate: str | None = None  # how the rows of one step become one: sum or mean
    day_first: bool | None = None  # whether 01/02/2024 is 1 February
    timezone: str | None = None  # the zone of the stamps, such as Europe/Berlin
    decimal: str | None = None  # the decimal mark: point or comma
    encoding: str | None = None  # the code page of a text file, such as cp1251
    header: bool | None = None  # whether the first row holds the column names
    sheet: str | None = None  # the sheet of a workbook
    entity_column: str | None = None  # the column that tells machines apart, each of which gets a model
    baseline: str | None = None  # a column with the user's own forecast, which is only scored
    separator: str | None = None  # what stands between the cells of a text file, such as ; or tab
