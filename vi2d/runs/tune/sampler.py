"""Optuna's proposal for the next trial. Its study is rebuilt from our trials each time, and never stored."""

import math
from importlib.util import find_spec
from typing import Any

import numpy as np

from vi2d.errors import UserError
from vi2d.runs.keys import Keys
from vi2d.runs.sweep.worker import PENDING
from vi2d.runs.tune.dimensions import Choices, Dimension
from vi2d.runs.tune.plan import SearchPlan
from vi2d.runs.tune.trial import SearchTrial

RANDOM_TRIALS = 6  # before the losses guide the search. Minutes on a CPU allow few trials in all
_ATTEMPTS = 500  # at settings that no trial has had


def require_optuna() -> None:
    if find_spec("optuna") is None:
        raise UserError("Tuning needs Optuna, which the extra `tune` installs. Add it: pip install optuna")


def propose(plan: SearchPlan, trials: list[SearchTrial]) -> Keys | None:
    """None if the space is used up. It follows from the seed and the trials, so a resumed search repeats."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    space, states = plan.space, optuna.trial.TrialState
    distributions = {key: _distribution(dimension) for key, dimension in space.items()}
    seed = int(np.random.SeedSequence([plan.seed, len(trials)]).generate_state(1)[0])
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(n_startup_trials=RANDOM_TRIALS, seed=seed))
    tried = [trial.keys or plan.defaults for trial in trials]
    for trial, keys in zip(trials, tried, strict=True):
        if trial.status != PENDING and all(keys[key] in dimension for key, dimension in space.items()):
            params = {key: _encoded(dimension, keys[key]) for key, dimension in space.items()}
            # A failure counts as the worst loss, or the search would keep coming back to it.
            loss = math.inf if trial.validation_loss is None else trial.validation_loss
            study.add_trial(
                optuna.create_trial(
                    state=states.COMPLETE, params=params, distributions=distributions, value=loss
                )
            )
    at_random = optuna.samplers.RandomSampler(seed)
    for _ in range(_ATTEMPTS):
        params = study.ask(distributions).params
        if (keys := {key: _decoded(dimension, params[key]) for key, dimension in space.items()}) not in tried:
            return keys
        study.sampler = at_random
    return None


def _distribution(dimension: Dimension) -> Any:
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    if isinstance(dimension, Choices):  # by their places, since Optuna takes no lists
        return CategoricalDistribution(range(len(dimension.values)))
    kind: Any = IntDistribution if isinstance(dimension.low, int) else FloatDistribution
    return kind(dimension.low, dimension.high, log=dimension.is_logarithmic)


def _encoded(dimension: Dimension, value: Any) -> Any:
    return dimension.values.index(value) if isinstance(dimension, Choices) else value


def _decoded(dimension: Dimension, param: Any) -> Any:
    if isinstance(dimension, Choices):
        return dimension.values[param]
    # Three digits are short enough to type, and no validation tells a fourth.
    return param if isinstance(param, int) else min(max(float(f"{param:.3g}"), dimension.low), dimension.high)
