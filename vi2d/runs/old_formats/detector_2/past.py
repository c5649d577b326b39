"""What scoring keeps of earlier rows, so that a series may arrive in pieces."""

import numpy as np

from vi2d.tasks.anomaly.scorer.compiled import compiled

NOTHING = 1e-25


class Past(dict[str, np.ndarray]):
    """Named arrays whose size never grows. An empty one is the start of a series.

    Arrays are replaced and never written to, so a shallow copy is a snapshot.
    """

    def before(self, name: str, rows: np.ndarray, count: int) -> np.ndarray:
        """`rows` with the `count` rows before them in front; zeros before the series."""
        earlier = self[name] if name in self else np.zeros((count, *rows.shape[1:]), rows.dtype)
        joined = np.concatenate([earlier, rows])
        self[name] = joined[len(rows) :].copy()
        return joined

    def means(self, name: str, rows: np.ndarray, span: float, start: np.ndarray | None = None) -> np.ndarray:
        """The exponential running mean before each row, and after the last: one row more than `rows`.

        A series' mean begins at `start`, or else at its first row.
        """
        means = np.empty((len(rows) + 1, *rows.shape[1:]), rows.dtype)
        means[:1] = self.get(name, rows[:1] if start is None else start)
        table = np.ascontiguousarray(rows).reshape(len(rows), -1)
        compiled(_run_on)(means.reshape(len(means), -1), table, rows.dtype.type(2 / (max(span, 1) + 1)))
        self[name] = means[-1:].copy()
        return means


def _run_on(means: np.ndarray, rows: np.ndarray, rate: float) -> None:
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            mean = means[row, column] + rate * (rows[row, column] - means[row, column])
            # A mean that decays to nothing would pass through denormal numbers, which are slow.
            means[row + 1, column] = mean if abs(mean) > NOTHING else 0
