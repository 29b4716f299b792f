"""How much a table of predictions varies over refits, without the noise of their few trees."""

from collections.abc import Sequence

import numpy as np

from rocsurv.core.machine.memory import check_memory
from rocsurv.engine.timeline import Floats

_FEWEST_REFITS = 8
_BAND_DRAWS = 1_000


class Spread:
    """Running sums, so that memory does not grow with the number of refits. A NaN is left out."""

    def __init__(self, centre: Floats, n_kept: int = 0) -> None:
        """There is room to keep `n_kept` refits' tables, which a band needs."""
        check_memory(
            f"Confidence limits for {centre.size:,} values",
            (160.0 + 4 * n_kept) * centre.size,
            "Ask for fewer times=, or for fewer subjects at once.",
        )
        self._centre, self._n_kept = np.nan_to_num(centre), n_kept
        self._tables: list[np.ndarray] = []
        self._count, self._sum, self._squares, self._gaps, self._own = np.zeros((5, *centre.shape))

    def add(self, twins: Sequence[Floats], noise_share: float) -> None:
        departure = (twins[0] + twins[-1]) / 2 - self._centre
        if self._n_kept:
            self._tables.append(departure.astype(np.float32))
        gap, is_missing = (twins[0] - twins[-1]) ** 2, np.isnan(departure)
        departure[is_missing] = gap[is_missing] = 0
        self._count += ~is_missing
        self._sum += departure
        self._squares += departure**2
        self._gaps += gap
        self._own += noise_share / 2 * gap

    @property
    def count(self) -> Floats:
        """The number of refits behind each value, or NaN where they are too few to show a spread."""
        return np.where(self._count < _FEWEST_REFITS, np.nan, self._count)

    @property
    def mean(self) -> Floats:
        return self._centre + self._sum / self.count

    def variance(self, scale: float) -> Floats:
        """The whole fit's: `scale` times that between halves, and the noise of its own trees."""
        from scipy.special import erfcx

        count = self.count
        total = np.maximum(self._squares - self._sum**2 / count, 0) / (count - 1)
        noise = self._gaps / (4 * count)
        # The difference may be negative by chance, so take its mean given that it is not.
        error = np.sqrt(2 * total**2 / (count - 1) + 2 * noise**2 / count)
        z = (total - noise) / np.where(error > 0, error, 1)
        between = error * (z + np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2)))
        return scale * between + self._own / count

    def band_tails(self, level: float, n_columns: int, seed: int) -> Floats:
        """By row: the tail chance at each time, for a normal curve to stay inside at all of the first few."""
        from scipy.special import ndtr

        draws = np.random.default_rng(seed).standard_normal((_BAND_DRAWS, len(self._tables)), np.float32)
        tails, pointwise = np.empty((len(self._centre), 1)), (1 - level) / 2
        for row, mean in enumerate((self._sum / self.count).astype(np.float32)):
            departures = np.nan_to_num(np.array([table[row] for table in self._tables]) - mean)[:, :n_columns]
            sizes = np.linalg.norm(departures, axis=0)
            furthest = np.abs(draws @ (departures / np.where(sizes > 0, sizes, 1))).max(axis=1)
            tails[row] = ndtr(-float(np.quantile(furthest, level)))
        return tails.clip(pointwise / n_columns, pointwise)
