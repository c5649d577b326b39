"""Named sets, users' files and the demos, in the forms that the tasks take."""

from vi2d.data.config import DataConfig
from vi2d.data.containers import (
    AnomalySplit,
    Cases,
    CaseSplit,
    Culprits,
    Dataset,
    ForecastSplit,
    Inputs,
    Panel,
    PanelSplit,
    Table,
)
from vi2d.data.loading import CASES, LABELLED_ROWS, LONG_SERIES, PANEL, Form, load
from vi2d.data.named.catalogue import CatalogueEntry, catalogue, download, uea_sets
from vi2d.data.named.uea import UEA_PAPER_SETS
from vi2d.data.names import match_columns
from vi2d.data.readers.cases import read_cases
from vi2d.data.readers.fleets import read_fleet
from vi2d.data.readers.panels import read_panel
from vi2d.data.readers.tables import read_table
from vi2d.data.timeline import Timeline

__all__ = [
    "CASES",
    "LABELLED_ROWS",
    "LONG_SERIES",
    "PANEL",
    "UEA_PAPER_SETS",
    "AnomalySplit",
    "CaseSplit",
    "Cases",
    "CatalogueEntry",
    "Culprits",
    "DataConfig",
    "Dataset",
    "ForecastSplit",
    "Form",
    "Inputs",
    "Panel",
    "PanelSplit",
    "Table",
    "Timeline",
    "catalogue",
    "download",
    "load",
    "match_columns",
    "read_cases",
    "read_fleet",
    "read_panel",
    "read_table",
    "uea_sets",
]
