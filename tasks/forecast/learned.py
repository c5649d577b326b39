"""What a forecaster has learned of its data, besides its tensors."""

from dataclasses import dataclass, field

from vi2d.tasks.forecast.cycles import Season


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
class Learned:
    """What every forecaster knows of its data, besides its tensors.

    targets: places among the columns. period: the season of the step, which baselines and MASE use.
    context: the rows that a forecast reads. lookback: those of them that a backbone of fixed length reads.
    is_panel: whether each target of each series is read alone, or one series' columns together.
    is_guarded: whether wild readings are masked, closed hours left empty, and bounds taken from the past.
    was_negative: per target, in a model of one series.
    holidays: one date of each public holiday that has an effect of its own.
    input_gains: per input, how far the validation loss rises without it, as a fraction.
    """

    columns: list[str]
    targets: list[int]
    lookback: int
    horizon: int
    period: int
    step: str | float | None
    is_panel: bool = False
    context: int = 0
    seasons: list[Season] = field(default_factory=list)
    inputs: list[Input] = field(default_factory=list)
    is_guarded: bool = False
    was_negative: list[bool] = field(default_factory=list)
    holidays: list[str] = field(default_factory=list)
    input_gains: dict[str, float] = field(default_factory=dict)

    @property
    def target_names(self) -> list[str]:
        return [self.columns[target] for target in self.targets]

    @property
    def others(self) -> list[int]:
        """The places of the columns that are no target."""
        return sorted(set(range(len(self.columns))) - set(self.targets))

    def with_role(self, *roles: str) -> list[Input]:
        return [one for one in self.inputs if one.role in roles]
