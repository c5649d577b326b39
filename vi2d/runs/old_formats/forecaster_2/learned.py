"""What a forecaster has learned of its data, besides its tensors."""

from dataclasses import dataclass, field

from vi2d.runs.old_formats.forecaster_2.pretrained.sizes import Sizes


@dataclass(frozen=True)
class Input:
    """A column that only helps. role: "known" ahead, "static" within a series, or known in the "past" only.

    categories: for text, the commonest spellings. quantiles: for numbers, the extremes and terciles.
    blank_is_none: whether it is empty on ordinary rows. An empty cell is then 0, or the category "".
    """

    name: str
    role: str
    categories: list[str] | None = None
    mean: float = 0.0
    deviation: float = 1.0
    quantiles: list[float] = field(default_factory=list)
    blank_is_none: bool = False


@dataclass(frozen=True)
class Effects:
    """What the known inputs and holidays do to each target, by a linear model.

    weights: (targets, terms). in_logs: whether they multiply a target, or add to it.
    units: per target, of weights that add. In a panel there are none, since each series has its own size.
    prior: in a panel, per term, the evidence that a series needs to move its weight from the common one.
    """

    weights: list[list[float]]
    in_logs: bool
    units: list[float] | None = None
    prior: list[float] | None = None


@dataclass(frozen=True)
class Base:
    """The pretrained forecaster inside a model, and what it is told.

    seasons: also those that the rows do not yet cover. step_days: 0 where there are no dates.
    """

    sizes: Sizes
    seasons: list[int]
    step_days: float


@dataclass(frozen=True)
class Learned:
    """targets: places among the columns. period: the season of the step, which baselines and MASE use.

    is_panel: whether the network reads each target of each series alone, or one series' columns together.
    context: the rows that a forecast reads. seasons, cycles: the smoothers', and the calendar's.
    is_guarded: whether wild readings are masked, closed hours left empty, and a floor of 0 is assumed.
    was_negative: per target, in a model of one series. has_ridge: whether a ridge regression was fitted.
    widens: whether no interval may be narrower than the step's before.
    input_gains: per input, how far the validation loss rises without it, as a fraction.
    base: without one, the smoothers make the plain forecast.
    """

    columns: list[str]
    targets: list[int]
    lookback: int
    horizon: int
    period: int
    step: str | float | None
    is_panel: bool = False
    context: int = 0
    seasons: list[int] = field(default_factory=list)
    cycles: list[str] = field(default_factory=list)
    inputs: list[Input] = field(default_factory=list)
    effects: Effects | None = None
    is_guarded: bool = False
    was_negative: list[bool] = field(default_factory=list)
    has_ridge: bool = False
    widens: bool = False
    input_gains: dict[str, float] = field(default_factory=dict)
    base: Base | None = None

    @property
    def target_names(self) -> list[str]:
        return [self.columns[target] for target in self.targets]

    def with_role(self, *roles: str) -> list[Input]:
        return [one for one in self.inputs if one.role in roles]
