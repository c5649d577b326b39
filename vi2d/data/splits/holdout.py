"""Which share of a file tests, and how a separate test file is read."""

from dataclasses import replace

from vi2d.data.config import DataConfig
from vi2d.data.names import counted
from vi2d.errors import UserError


def fraction_tested(config: DataConfig, default: float) -> float:
    if config.test_fraction is not None and not 0 < config.test_fraction < 1:
        raise UserError(f"data.test_fraction must lie between 0 and 1, but is {config.test_fraction}.")
    return config.test_fraction or default


def rows_tested(config: DataConfig, default: float, rows: int) -> int:
    count = int(fraction_tested(config, default) * rows)
    if not count:
        raise UserError(
            f"{config.source} has only {counted(rows, 'row')}, too few to set some aside for a test."
        )
    return count


def keys_for_test(config: DataConfig) -> DataConfig:
    """How the test file spells things is its own to show. These keys then settle what it leaves open."""
    return replace(config, decimal=None, day_first=None, encoding=None, separator=None)
