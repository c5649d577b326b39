"""The columns that a forecaster takes in X. Released pickles also look for `Exogenous` here."""

from vi2d.data import Inputs
from vi2d.data.frames.inputs import Exogenous
from vi2d.tasks.forecast.learned import Learned


def exogenous_of(learned: Learned) -> Exogenous:
    """For a model from the command line: all but the targets and the numbers known in the past only."""
    categories = {one.name: one.categories for one in learned.inputs if one.categories is not None}
    known, static = ([one.name for one in learned.with_role(role)] for role in ("known", "static"))
    names = [name for name in learned.columns if name in (*known, *static, *categories)]
    return Exogenous(names, Inputs(known, static, categories))
