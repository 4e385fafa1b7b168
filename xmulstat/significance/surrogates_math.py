"""Surrogates: series that are like a given one, but have no relation to anything else.

`SurrogateOptions.draw` makes the surrogates of one series, by one of `METHODS`:

===============  =======================================  ==============================
method           keeps                                    with several members
===============  =======================================  ==============================
permutation      the values, and the places of the gaps   shuffles across all of them
phase            the mean and the Fourier amplitudes      treats each apart
davison-hinkley  the amplitudes on average                treats each apart
block            the order within short blocks            draws blocks from all of them
===============  =======================================  ==============================

The order and the shapes of the random draws decide the p-values for a seed.
"""

from dataclasses import dataclass

import numpy as np

from ..errors import MulstatValueError
from ..numerics.arrays import Array

METHODS = ("permutation", "phase", "davison-hinkley", "block")

# The formula for the length of a block grows without bound as the autocorrelation nears 1.
_MAX_AUTOCORRELATION = 0.99
# The default block leaves at least this many in a series, so that the surrogates differ.
_MIN_BLOCKS = 4


def _random_rotations(rng: np.random.Generator, shape: tuple[int, int]) -> Array:
    """Factors exp(iφ), with φ uniform on the circle."""
    return np.exp(2j * np.pi * rng.random(shape))


def _random_phases(values: Array, rng: np.random.Generator, n_resamples: int) -> Array:
    """Keep each Fourier amplitude and draw its phase (Theiler and others 1992; Ebisuzaki 1997).

    The amplitudes determine the circular autocorrelation, so the surrogates have that of `values`.
    """
    n_samples = len(values)
    spectrum = np.fft.rfft(values - values.mean())
    rotations = _random_rotations(rng, (n_resamples, len(spectrum)))
    if n_samples % 2 == 0:  # The shortest wave is real, so only its sign is free.
        rotations[:, -1] = np.where(rotations[:, -1].real < 0, -1, 1)
    return values.mean() + np.fft.irfft(spectrum * rotations, n_samples)


def _scramble_phases(values: Array, rng: np.random.Generator, n_resamples: int) -> Array:
    """Davison and Hinkley's algorithm 8.2, in which the amplitudes vary about the observed ones.

    All n Fourier coefficients X[k] get independent phases. The surrogate's coefficients are then
    (X[k] + conj(X[n - k])) / √2, which is the transform of √2 times the real part.
    """
    rotations_shape = (n_resamples, len(values))
    rotated = np.fft.fft(values - values.mean()) * _random_rotations(rng, rotations_shape)
    return values.mean() + np.sqrt(2) * np.fft.ifft(rotated).real


def _scramble_normal_scores(values: Array, rng: np.random.Generator, n_resamples: int) -> Array:
    """Phase scrambling for a series that is not Gaussian, whose values it keeps.

    The normal scores Φ⁻¹(rank / (n + 1)) are scrambled, and the original values are then put in
    the rank order of each result.
    """
    from scipy.special import ndtri
    from scipy.stats import rankdata

    scores = ndtri(rankdata(values) / (len(values) + 1))
    scrambled = _scramble_phases(scores, rng, n_resamples)
    ranks = scrambled.argsort(axis=1).argsort(axis=1)
    return np.sort(values)[ranks]


def default_block_size(values: Array, joined: Array) -> int:
    """The length with the least squared error for an AR(1) series (Carlstein 1986).

    It is (√6·r / (1 - r²))^(2/3)·n^(1/3), where r is the size of the lag-1 autocorrelation.
    ``joined[i]`` says whether samples i and i + 1 are neighbours, and so count towards r.
    """
    n = len(values)
    anomalies = values - values.mean()
    sum_of_squares = anomalies @ anomalies
    if sum_of_squares == 0:
        return 1
    lag_products = anomalies[:-1][joined] @ anomalies[1:][joined]
    r = min(abs(lag_products) / sum_of_squares, _MAX_AUTOCORRELATION)
    length = (np.sqrt(6) * r / (1 - r * r)) ** (2 / 3) * n ** (1 / 3)
    longest = max(n // _MIN_BLOCKS, 1)
    return int(np.clip(np.ceil(length), 1, longest))


def _samples_left_in_stretch(joined: Array) -> Array:
    """For each sample, how many there are from it to the end of its stretch of neighbours."""
    n_samples = len(joined) + 1
    positions = np.arange(n_samples)
    stretch_ends = np.append(np.flatnonzero(~joined) + 1, n_samples)
    return stretch_ends[np.searchsorted(stretch_ends, positions, side="right")] - positions


def _block_positions(
    rng: np.random.Generator, n_resamples: int, *, block_size: int, joined: Array, phase: Array
) -> Array:
    """For each surrogate and each sample, the position of the value that it takes.

    The series is filled from the start, one block at a time. Each block is a copy of a randomly
    chosen one, drawn with replacement from all that begin at the same `phase` and lie within one
    stretch of `joined` samples. The last block of a stretch is cut short.
    """
    n_samples = len(phase)
    samples_left = _samples_left_in_stretch(joined)
    positions = np.empty((n_resamples, n_samples), np.int64)
    # The possible sources, by length and phase. Few such pairs occur, and each occurs often.
    sources: dict[tuple[int, int], Array] = {}
    start = 0
    while start < n_samples:
        length = min(block_size, samples_left[start])
        key = (length, phase[start])
        if key not in sources:
            sources[key] = np.flatnonzero((samples_left >= length) & (phase == phase[start]))
        source_starts = rng.choice(sources[key], (n_resamples, 1))
        positions[:, start : start + length] = source_starts + np.arange(length)
        start += length
    return positions


@dataclass(frozen=True)
class SurrogateOptions:
    """How to draw surrogates.

    Attributes
    ----------
    method
        One of `METHODS`.
    n_resamples
        The number of surrogates of each series.
    seed
        The seed from which the draws for every series begin.
    normal
        For "davison-hinkley": whether to scramble the values, and not their normal scores.
    block_size
        For "block": the length of a block. None takes it from each series' autocorrelation.
    periodicity
        For "block": the length of a cycle, in which a block keeps its place when it is moved.
    season
        For "block": the series consists of seasons of this many samples, which no block crosses.
    """

    method: str
    n_resamples: int
    seed: int
    normal: bool = True
    block_size: int | None = None
    periodicity: int | None = None
    season: int | None = None

    def draw(self, values: Array, member: Array, step: Array) -> Array:
        """The surrogates of one series, as (surrogate, sample).

        `member` and `step` give each sample's member and its number in time, and the samples are
        sorted by them. Two samples are neighbours if their `step` differs by 1.

        Every series starts from the same seed, so no result depends on which series share a
        block, or on the order in which the blocks run.
        """
        rng = np.random.default_rng(self.seed)
        valid = np.isfinite(values)
        surrogates = np.full((self.n_resamples, len(values)), np.nan)
        if not valid.any():  # Land, in a field y.
            return surrogates
        if self.method == "permutation":
            copies = np.tile(values[valid], (self.n_resamples, 1))
            surrogates[:, valid] = rng.permuted(copies, axis=1)
            return surrogates

        self.require_complete(n_gaps=int(np.sum(~valid)))
        if self.method == "block":
            return self._moving_blocks(values, member, step, rng)
        for number in np.unique(member):
            in_member = member == number
            surrogates[:, in_member] = self._fourier_surrogates(values[in_member], rng)
        return surrogates

    def require_complete(self, n_gaps: int) -> None:
        """Refuse gaps in y. A transform cannot take them, and blocks would move them about."""
        if n_gaps:
            raise MulstatValueError(
                f"method={self.method!r} needs a complete series, but y has {n_gaps} missing "
                "values among the paired samples. Fill them with y.interpolate_na(), select a "
                "period without gaps, or use method='permutation' or 'effective'."
            )

    def _fourier_surrogates(self, values: Array, rng: np.random.Generator) -> Array:
        if self.method == "phase":
            return _random_phases(values, rng, self.n_resamples)
        if self.normal:
            return _scramble_phases(values, rng, self.n_resamples)
        return _scramble_normal_scores(values, rng, self.n_resamples)

    def _moving_blocks(
        self, values: Array, member: Array, step: Array, rng: np.random.Generator
    ) -> Array:
        """No block crosses a hole, or the end of a member or of a season."""
        # Seasons and cycles count samples from the first one of each member.
        first_of_member = np.searchsorted(member, member)
        place_in_member = np.arange(len(values)) - first_of_member

        joined = (np.diff(member) == 0) & (np.diff(step) == 1)
        if self.season is not None:
            joined &= place_in_member[1:] % self.season != 0
        periodicity = 1 if self.periodicity is None else self.periodicity
        block_size = self.block_size
        if block_size is None:
            block_size = default_block_size(values, joined)

        positions = _block_positions(
            rng,
            self.n_resamples,
            block_size=block_size,
            joined=joined,
            phase=place_in_member % periodicity,
        )
        return values[positions]
