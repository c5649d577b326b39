"""Named sets, users' files and the demos, in the forms that the tasks take."""

from vi2d.data.config import DataConfig
from vi2d.data.containers import (
    AnomalySplit,
    Cases,
    CaseSplit,
    Culprits,
    Dataset,
    ForecastSplit,
    Panel,
    PanelSplit,
    Table,
)
from vi2d.data.files.cases import read_cases
from vi2d.data.files.panels import read_panel
from vi2d.data.files.tables import read_table
from vi2d.data.loading import load_anomaly, load_cases, load_forecast, load_panel
from vi2d.data.named.catalogue import CatalogueEntry, catalogue, download, uea_sets
from vi2d.data.named.uea import UEA_PAPER_SETS
from vi2d.data.names import match_columns
from vi2d.data.steps import future_times, seasonal_period

__all__ = [
    "UEA_PAPER_SETS",
    "AnomalySplit",
    "CaseSplit",
    "Cases",
    "CatalogueEntry",
    "Culprits",
    "DataConfig",
    "Dataset",
    "ForecastSplit",
    "Panel",
    "PanelSplit",
    "Table",
    "catalogue",
    "download",
    "future_times",
    "load_anomaly",
    "load_cases",
    "load_forecast",
    "load_panel",
    "match_columns",
    "read_cases",
    "read_panel",
    "read_table",
    "seasonal_period",
    "uea_sets",
]
