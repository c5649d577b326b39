"""The simulator's random numbers. They come from numba's generator, which `seed` sets."""

import math

import numpy as np

from vi2d.ops.jit import jit


@jit
def seed(number: int) -> None:
    np.random.seed(number)


@jit
def chance(share: float) -> bool:
    return np.random.random() < share


@jit
def log_uniform(low: float, high: float) -> float:
    return low * (high / low) ** np.random.random()


@jit
def shocks(n_rows: int) -> np.ndarray:
    """Of about size 1, with tails of any weight, and often in calm and rough spells."""
    found = np.empty(n_rows)
    rare, large = log_uniform(0.003, 0.15) * chance(0.65), log_uniform(1.5, 5)
    unrest, memory = log_uniform(0.15, 0.9) * chance(0.65), math.exp(-1 / log_uniform(5, 200))
    roughness, fresh = unrest * np.random.randn(), 2 * unrest * math.sqrt(3 * (1 - memory**8))
    size = math.exp(roughness)
    for row in range(n_rows):
        if row % 4 == 0:
            roughness = memory**4 * roughness + fresh * (np.random.random() - 0.5)
            size = math.exp(roughness)
        found[row] = np.random.randn() * size * (large if np.random.random() < rare else 1.0)
    return found


@jit
def fading(values: np.ndarray, steps: float) -> np.ndarray:
    """Each shock fades over so many steps, in a series of the same size as they."""
    memory, found = math.exp(-1 / steps), np.empty(len(values))
    state, fresh = values[-1], math.sqrt(1 - memory**2)
    for row in range(len(values)):
        found[row] = state = memory * state + fresh * values[row]
    return found


@jit
def noise(n_rows: int) -> np.ndarray:
    found = shocks(n_rows)
    if chance(0.2):
        found[1:] += np.random.uniform(-0.5, 0.7) * found[:-1]
    if chance(0.25):
        found += np.random.uniform(-0.6, 0.8) * (np.abs(found) - 0.8)
    if chance(0.2):
        side, size = np.random.random(), log_uniform(3, 15)
        for _ in range(np.random.poisson(n_rows * log_uniform(0.003, 0.06))):
            row = np.random.randint(n_rows)
            found[row : row + 1 + np.random.poisson(0.3)] += (
                size * log_uniform(0.5, 1.5) * (1 if chance(side) else -1)
            )
    return found


@jit
def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-9)


@jit
def long_memory(n_rows: int, shortest: float, longest: float) -> np.ndarray:
    """Swings of every length between these, whose size grows as a power of it, as the weather's does."""
    found, steps, power = np.zeros(n_rows), shortest, np.random.uniform(-0.1, 0.5)
    while steps <= max(longest, shortest):
        fresh = shocks(n_rows) if chance(0.4) else np.random.randn(n_rows)
        found += fading(fresh, steps) * (steps / shortest) ** power * log_uniform(0.6, 1.6)
        steps *= 5
    return found


@jit
def regimes(n_rows: int, n_kinds: int, usual_rows: float) -> np.ndarray:
    """Which of a few states holds at each row. State 0 comes back most often."""
    found, state, returns = np.empty(n_rows, np.int64), np.random.randint(n_kinds), np.random.random()
    brief = log_uniform(0.1, 1)
    for row in range(n_rows):
        if chance(1 / (1 + usual_rows * (brief if state else 1))):
            state = 0 if state and chance(returns) else np.random.randint(n_kinds)
        found[row] = state
    return found
