"""What each optimiser step does, as a function of its number alone, so that a resumed run repeats it."""

import math

import numpy as np

from vi2d.training.config import TrainConfig

DEFAULT_VALIDATIONS = 8


class Schedule:
    """Steps count from 0. `batch_size` and `steps` are the task's defaults, which `config` overrides."""

    def __init__(self, config: TrainConfig, n_samples: int, batch_size: int, steps: int, seed: int) -> None:
        self.config, self.n_samples, self.seed = config, n_samples, seed
        self.samples_per_step = (config.batch_size or batch_size) * config.accumulation
        self.steps_per_epoch = math.ceil(n_samples / self.samples_per_step)
        asked = [config.steps, config.epochs and config.epochs * self.steps_per_epoch]
        self.steps = min(filter(None, asked), default=steps)
        self.steps = min(self.steps, config.max_steps or self.steps)
        if config.epochs and not config.validations:
            self._validate_every = self.steps_per_epoch
        else:
            self._validate_every = math.ceil(self.steps / (config.validations or DEFAULT_VALIDATIONS))
        self._epoch, self._order = -1, np.empty(0, dtype=np.int64)

    def samples(self, step: int) -> np.ndarray:
        """An epoch visits every sample once, in batches whose sizes differ by at most one."""
        epoch, batch = divmod(step, self.steps_per_epoch)
        if epoch != self._epoch:
            self._epoch = epoch
            self._order = np.random.default_rng([self.seed, epoch]).permutation(self.n_samples)
        start, stop = (edge * self.n_samples // self.steps_per_epoch for edge in (batch, batch + 1))
        return self._order[start:stop]

    def learning_rate(self, step: int) -> float:
        warmup = math.ceil(self.config.warmup * self.steps)
        if step < warmup:
            return self.config.lr * (step + 1) / warmup
        if self.config.schedule == "constant":
            return self.config.lr
        return self.config.lr * (1 + math.cos(math.pi * (step - warmup) / (self.steps - warmup))) / 2

    def validates_after(self, step: int) -> bool:
        return (step + 1) % self._validate_every == 0 or step + 1 == self.steps
