"""`vi2d.Encoder`, the sktime transformer that turns each case into a vector."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from sktime.transformations.base import BaseTransformer

from vi2d.data import Cases
from vi2d.data.frames.columns import channel_names
from vi2d.errors import UserError, require_positive
from vi2d.estimators.base import Folder
from vi2d.estimators.cases import CASE_TAGS, Inner, as_cases, warning_of
from vi2d.estimators.frames import takes_frames
from vi2d.layers.arguments import import_path
from vi2d.layers.contract import Backbone
from vi2d.runs import saved_backbone
from vi2d.runs.saved import SavedModel, find_backbone, load_backbone
from vi2d.tasks.classification.cases import FlatCases, even_times, fit_scale, outside_notes, usual_length
from vi2d.tasks.classification.fitting import MARGIN
from vi2d.tasks.config import Part
from vi2d.tasks.network import build_backbone
from vi2d.training.devices import device_type
from vi2d.training.seeding import seeded
from vi2d.weights import folder_of

VALUES_AT_ONCE = 100_000


@takes_frames("cases", "fit", "transform", "fit_transform")
class Encoder(BaseTransformer):
    """Turns each whole series into one vector, which you can give to a model of your own.

    Each series is called a case. This is an sktime transformer, and `transform` returns one row per case.
    A backbone turns the case into feature vectors, called tokens. For each channel, the row holds the mean
    of those tokens over time, and then their maximum.

    `fit` trains no weights, and only learns each channel's scale. If `pretrained` is a classifier or a
    regressor that was trained on the same channels, the scale and length of that training are used instead.

    Pretrained forecasting weights are not known to be better than random ones for classification.

    Parameters
    ----------
    pretrained : str or path, optional
        The trained backbone, such as a run's folder. It takes the same paths as `load_backbone`. Without
        it, the weights are random.
    backbone : str or type, optional
        The backbone to build if there is no `pretrained`. Give a name from `list_backbones()`, a `Backbone`
        subclass, or its import path. The default is "vi2d".
    options : dict, optional
        The options of that new backbone, such as `{"width": 32}`.
    length : int, optional
        The number of steps that every case is stretched to. By default it is chosen from the cases, or
        taken from the trained backbone.
    entity : str, optional
        The name of the model to use, if the run in `pretrained` trained several.
    allow_import : bool
        Allow vi2d to import a custom backbone that `pretrained` names. Importing runs that module's code.
    random_state : int, optional
        The seed for random weights. The default is 0.
    device : str or torch.device, optional
        "cpu", "cuda" or "mps". The default is CUDA if it is available, and otherwise the CPU.

    Attributes
    ----------
    backbone_ : Backbone
        The PyTorch module, in eval mode.
    notes_ : list of str
        What `fit` noticed about the cases.

    Examples
    --------
    >>> import vi2d
    >>> from sktime.datasets import load_unit_test
    >>> X, y = load_unit_test(split="train")
    >>> vi2d.Encoder(backbone="sst").fit_transform(X).shape
    (20, 32)
    """

    _tags: ClassVar[dict[str, Any]] = {
        **CASE_TAGS,
        "scitype:transform-input": "Panel",
        "scitype:transform-output": "Primitives",
        "scitype:instancewise": False,
        "fit_is_empty": False,
    }

    def __init__(
        self,
        pretrained: Folder | None = None,
        *,
        backbone: str | type | None = None,
        options: dict[str, Any] | None = None,
        length: int | None = None,
        entity: str | None = None,
        allow_import: bool = False,
        random_state: int | None = None,
        device: str | torch.device | None = None,
    ) -> None:
        self.pretrained, self.entity, self.allow_import = pretrained, entity, allow_import
        self.backbone, self.options, self.length = backbone, options, length
        self.random_state, self.device = random_state, device
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        return [{"options": {"width": 4, "n_patches": 2}}, {"backbone": "control_linear", "length": 8}]

    def _fit(self, X: Inner, y: object = None) -> Self:
        require_positive(length=self.length)
        if self.pretrained is not None and (self.backbone or self.options):
            raise UserError("pretrained holds its own backbone and options. Leave backbone and options out.")
        if self.pretrained is None and self.entity is not None:
            raise UserError("entity names one of a run's models. Give that run's folder as pretrained.")
        cases = as_cases(X)
        self.columns_, self.length_ = cases.columns, self.length or usual_length(cases.values)
        self.notes_: list[str] = []
        if (learned := self._trained_on(cases)) is None:
            mean, deviation, ranges, notes = fit_scale(cases.values, cases.columns, MARGIN)
            self._scale, self.notes_ = (mean, deviation, ranges), self.notes_ + notes
        else:
            self.columns_, self.length_ = learned.columns, self.length or learned.length
            self._scale = learned.mean, learned.deviation, learned.ranges
        self.backbone_ = self._untrained() if self.pretrained is None else self._loaded(self.pretrained)
        return self

    @torch.no_grad()
    def _transform(self, X: Inner, y: object = None) -> pd.DataFrame:
        mean, deviation, ranges = self._scale
        flat = FlatCases(as_cases(X, self.columns_).values, np.array(mean), np.array(deviation), ranges)
        with warning_of() as notes:
            notes += outside_notes(flat, self.columns_)
        device, vectors = device_type(None if self.device is None else str(self.device)), []
        size = max(1, VALUES_AT_ONCE // (self.length_ * flat.n_channels))
        try:
            self.backbone_.to(device)
            for some in np.array_split(np.arange(len(flat)), -(-len(flat) // size)):
                tokens = self.backbone_(flat.read(some, even_times(self.length_)).to(device)).tokens
                vectors.append(torch.cat([tokens.mean(2), tokens.amax(2)], -1).flatten(1).cpu())
        finally:
            self.backbone_.cpu()  # so that a pickle opens on a machine without the device
        is_indexed = isinstance(X, pd.DataFrame)
        ids = X.index.get_level_values(0).unique() if is_indexed else None  # type: ignore[union-attr]
        return pd.DataFrame(torch.cat(vectors).double().numpy(), ids)

    def _trained_on(self, cases: Cases) -> Any:
        """What a model of whole cases has learned, if `pretrained` is one, and of these channels."""
        if self.pretrained is None or (folder_of(self.pretrained) / saved_backbone.INDEX).is_file():
            return None
        saved = SavedModel(folder_of(self.pretrained), self.entity)
        if saved.keys["task.name"] not in ("classification", "regression"):
            return None
        model: Any = saved.model(self.allow_import)
        columns = model.learned.columns
        is_named = set(columns) == set(cases.columns)
        if is_named or cases.columns == channel_names(pd.RangeIndex(len(columns))):
            order = [cases.columns.index(name) for name in columns] if is_named else slice(None)
            # Names such as "channel 1" do not tell one data set from another.
            if model.flatten([case[:, order] for case in cases.values]).outside.any(1).float().mean() < 0.5:
                return model.learned
        self.notes_.append(
            "These are not the channels that the model was trained on, so they get a new scale."
        )
        return None

    def _untrained(self) -> Backbone:
        name = import_path(self.backbone) if isinstance(self.backbone, type) else self.backbone or "vi2d"
        if name is None:
            raise UserError("Define the backbone's class at the top level of a module.")
        with seeded(self.random_state or 0):
            return build_backbone(Part(name, self.options or {}), len(self.columns_), self.length_).eval()

    def _loaded(self, path: Folder) -> Backbone:
        stored = find_backbone(path, self.entity)
        if self.length is None and stored.untrained(self.allow_import).patch_options is None:
            self.length_ = stored.length  # its weights fit no other
        sizes = {"n_channels": len(self.columns_), "length": self.length_}
        return load_backbone(path, self.entity, self.allow_import, **sizes)
