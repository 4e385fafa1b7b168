"""Series that are like a given one, but have no relation to anything else."""

from dataclasses import dataclass

import numpy as np

from ..errors import MulstatValueError
from ..numerics.arrays import Array

METHODS = ("permutation", "phase", "davison-hinkley", "block")


def _phase(values: Array, rng: np.random.Generator, count: int) -> Array:
    """Amplitudes kept and phases random (Theiler and others 1992; Ebisuzaki 1997)."""
    n, spectrum = len(values), np.fft.rfft(values - values.mean())
    turns = np.exp(2j * np.pi * rng.random((count, len(spectrum))))
    if n % 2 == 0:  # The shortest wave is real, so only its sign is free.
        turns[:, -1] = np.where(turns[:, -1].real < 0, -1, 1)
    return values.mean() + np.fft.irfft(spectrum * turns, n)


def _davison_hinkley(values: Array, rng: np.random.Generator, count: int, normal: bool) -> Array:
    """Their algorithm 8.2, in which the amplitudes vary about the observed ones too."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    n = len(values)
    series = values if normal else ndtri(rankdata(values) / (n + 1))
    turned = np.fft.fft(series - series.mean()) * np.exp(2j * np.pi * rng.random((count, n)))
    # (X[k] + conj(X[n - k])) / √2 is the transform of √2 times the real part.
    drawn = series.mean() + np.sqrt(2) * np.fft.ifft(turned).real
    return drawn if normal else np.sort(values)[drawn.argsort(axis=1).argsort(axis=1)]


def default_block(values: Array, adjacent: Array) -> int:
    """The length with the least squared error for an AR(1) series (Carlstein 1986)."""
    a = values - values.mean()
    r = min(abs(a[:-1][adjacent] @ a[1:][adjacent]) / (a @ a or 1), 0.99)
    length = (np.sqrt(6) * r / (1 - r * r)) ** (2 / 3) * len(a) ** (1 / 3)
    return int(np.clip(np.ceil(length), 1, max(len(a) // 4, 1)))


@dataclass(frozen=True)
class SurrogateOptions:
    method: str
    count: int
    seed: int
    normal: bool = True
    block_size: int | None = None
    periodicity: int | None = None
    season: int | None = None

    def draw(self, values: Array, member: Array, step: Array) -> Array:
        """`count` surrogates of a series, whose samples are sorted by `member` and `step`.

        Every series starts from the same seed, so no result depends on the chunks.
        """
        rng, valid = np.random.default_rng(self.seed), np.isfinite(values)
        out = np.full((self.count, len(values)), np.nan)
        if self.method == "permutation" or not valid.any():
            out[:, valid] = rng.permuted(np.tile(values[valid], (self.count, 1)), axis=1)
            return out
        self.require_complete(int(np.sum(~valid)))
        if self.method == "block":
            return values[self._blocks(values, member, step, rng)]
        for number in np.unique(member):
            own = member == number
            out[:, own] = (
                _phase(values[own], rng, self.count)
                if self.method == "phase"
                else _davison_hinkley(values[own], rng, self.count, self.normal)
            )
        return out

    def require_complete(self, gaps: int) -> None:
        if gaps and self.method != "permutation":
            raise MulstatValueError(
                f"method={self.method!r} needs a complete series, but y has {gaps} missing values "
                "among the paired samples. Fill them with y.interpolate_na(), select a period "
                "without gaps, or use method='permutation' or 'effective'."
            )

    def _blocks(self, values: Array, member: Array, step: Array, rng: np.random.Generator) -> Array:
        """Positions. No block crosses a hole, or the end of a member or of a season."""
        n = len(values)
        place = np.arange(n) - np.searchsorted(member, member)
        adjacent = (np.diff(member) == 0) & (np.diff(step) == 1)
        if self.season:
            adjacent &= place[1:] % self.season != 0
        ends = np.append(np.flatnonzero(~adjacent) + 1, n)
        remaining = ends[np.searchsorted(ends, np.arange(n), side="right")] - np.arange(n)
        phase, size = (
            place % (self.periodicity or 1),
            self.block_size or default_block(values, adjacent),
        )
        positions, start = np.empty((self.count, n), np.int64), 0
        choices: dict[tuple[int, int], Array] = {}
        while start < n:
            length = min(size, remaining[start])
            if (key := (length, phase[start])) not in choices:
                choices[key] = np.flatnonzero((remaining >= length) & (phase == phase[start]))
            positions[:, start : start + length] = rng.choice(
                choices[key], (self.count, 1)
            ) + np.arange(length)
            start += length
        return positions
