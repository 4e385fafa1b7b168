"""The series of samples with gaps, as far as their valid cells determine them.

`regression` defines each sample's sums s and its normal matrix N. The aim is the coefficients c
that the sample would have had without gaps. Let the modes have the variances Λ, and let each cell
have the variance σ² beyond them. Least squares, c = N⁻¹·s, then errs with the covariance

    σ²·(N⁻¹ - I).

That is small in most samples, and they keep it. It has no bound where the valid cells are few or
close together. Such a *weak* sample gets the expected value of c given its valid cells:

    a = (N + σ²·(Λ - σ²)⁻¹)⁻¹·s,        c = s + (I - N)·a,

where a is the part of c that is not noise, and (I - N)·a is what it puts in the gaps (Tipping and
Bishop 1999). A coefficient that still errs by half its variance is undetermined, and is NaN.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import regression
from .arrays import Array, ratio

# An estimate is of no use once its error has this share of the variance of what it estimates.
MAX_ERROR_SHARE = 0.5
# The modes of gappy data claim too much, and new samples fit less well than the model's own. So
# at least this share of a variance is taken to lie beyond the modes.
MIN_RESIDUAL_SHARE = 0.05

# A mode that is no stronger than the noise is still given this share of its variance as signal.
_MIN_SIGNAL_SHARE = 0.01
# N's eigenvalues lie between 0 and 1, and are rounding below this.
_SINGULAR = 1e-12
# The covariance of the coefficients is needed only roughly, so its estimate takes few steps.
_COVARIANCE_STEPS = 2


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known of a sample before its values are seen.

    Attributes
    ----------
    axes, variance
        The orthonormal eigenvectors and the eigenvalues of the covariance of the coefficients.
    total
        The variance of the whole field.
    n_cells
        The number of cells that share it.
    """

    axes: Array
    variance: Array
    total: float
    n_cells: int

    @classmethod
    def from_root(cls, root: Array, total: float, n_cells: int) -> "Prior":
        """For coefficients with the covariance root·rootᵀ, whose root keeps more of the digits."""
        axes, std, _ = np.linalg.svd(root, full_matrices=False)
        smallest = max(_SINGULAR * std.max(initial=0), np.finfo(np.float64).tiny ** 0.25)
        return cls(axes, np.maximum(std, smallest) ** 2, total=total, n_cells=n_cells)

    @classmethod
    def from_covariance(cls, covariance: Array, total: float, n_cells: int) -> "Prior":
        return cls.from_root(square_root(covariance), total=total, n_cells=n_cells)

    @property
    def covariance(self) -> Array:
        return self.axes * self.variance @ self.axes.T

    @property
    def residual(self) -> float:
        """The variance beyond the modes. It is negative if gaps have made them claim too much."""
        return self.total - float(self.variance.sum())

    @property
    def n_spare_cells(self) -> int:
        """The degrees of freedom of a complete sample's residual, but at least 1."""
        return max(self.n_cells - len(self.variance), 1)

    def noise(self, eigenvalues: Array, share: Array) -> Array:
        """Each sample's σ², from the eigenvalues of its N and its `share` of valid cells.

        The residual is not independent from cell to cell. It consists of further modes, which
        large gaps confuse with ours about as much as they confuse ours with each other. If a share
        f of p independent cells is valid, the entries of N - f·I have the variance f·(1 - f)/p.
        So their actual size tells how many independent cells there seem to be.
        """
        k = len(self.variance)
        residual = max(abs(self.residual), MIN_RESIDUAL_SHARE * self.total)
        entry_variance = np.mean((eigenvalues - share[:, None]) ** 2, axis=1) / (k + 1)
        inverse_count = np.nan_to_num(ratio(entry_variance, share * (1 - share)))
        noise = residual * np.maximum(inverse_count, 1 / self.n_spare_cells)
        # No further mode is taken to be stronger than our weakest, unless the mean cell is.
        return np.maximum(
            np.minimum(noise, self.variance.min()), self.residual / self.n_spare_cells
        )


def square_root(covariance: Array) -> Array:
    """Return R with R·Rᵀ = covariance. Negative eigenvalues count as 0."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0))


def signal_variance(variance: Array, noise: Array) -> Array:
    """Return Λ - σ², kept above 0, as samples × modes."""
    return np.maximum(variance - noise[:, None], _MIN_SIGNAL_SHARE * variance)


class Gaps(NamedTuple):
    """Each sample's packed N, and its number of valid cells among those of `Prior.n_cells`."""

    normal: Array
    n_valid: Array

    def take(self, samples: Array) -> "Gaps":
        return Gaps(self.normal[samples], self.n_valid[samples])


class Estimate(NamedTuple):
    """The coefficients of some samples along the axes of a `Prior`.

    Attributes
    ----------
    values
        c, as samples × axes, whether determined or not.
    determined
        Whether each of them is.
    fit
        The coefficients that fit the valid cells: a for a weak sample, and otherwise c.
    excess
        By how much c² is expected to exceed the true square. Least squares add their error to
        it, and an expected value lacks it.
    fitted_squares
        By how much the fit lowers each sample's Σz² over its valid cells.
    n_fitted
        The degrees of freedom that it takes for that.
    noise, weak
        Each sample's σ², which is 0 without gaps, and whether it is weak.
    """

    values: Array
    determined: Array
    fit: Array
    excess: Array
    fitted_squares: Array
    n_fitted: Array
    noise: Array
    weak: Array

    @classmethod
    def from_sums(cls, sums: Array, gaps: Gaps | None, prior: Prior) -> "Estimate":
        """From each sample's s, and its `gaps` if there are any."""
        n_samples, k = sums.shape
        sums = sums @ prior.axes
        found = cls(
            values=sums.copy(),
            determined=np.ones(sums.shape, bool),
            fit=sums.copy(),
            excess=np.zeros(sums.shape),
            fitted_squares=np.sum(sums**2, axis=1),
            n_fitted=np.full(n_samples, float(k)),
            noise=np.zeros(n_samples),
            weak=np.zeros(n_samples, bool),
        )
        if gaps is None:
            return found
        valid_share = gaps.n_valid / max(prior.n_cells, 1)
        for samples, matrices in regression.incomplete_samples(gaps.normal, k):
            along_axes = prior.axes.T @ matrices @ prior.axes
            batch = _estimate_batch(sums[samples], along_axes, valid_share[samples], prior)
            for whole, part in zip(found, batch, strict=True):
                whole[samples] = part
        return found

    def series(self, prior: Prior, to_series: Array | None = None) -> Array:
        """The coefficients on the vectors, times `to_series`, with NaN where undetermined."""
        matrix = prior.axes.T if to_series is None else prior.axes.T @ to_series
        return mixed(np.where(self.determined, self.values, np.nan), matrix, prior.variance)


def _estimate_batch(sums: Array, matrices: Array, valid_share: Array, prior: Prior) -> Estimate:
    """The estimates for a stack of full matrices N. All is given along the prior's axes."""
    n_samples, k = sums.shape
    eigenvalues, directions = np.linalg.eigh(matrices)
    noise = prior.noise(eigenvalues, valid_share)

    # 1. Least squares, with N⁻¹ from the eigenvalues.
    inverse_eigenvalues = 1 / np.maximum(eigenvalues, _SINGULAR)
    along_directions = np.einsum("nij,ni->nj", directions, sums) * inverse_eigenvalues
    values = _times(directions, along_directions)
    excess = noise[:, None] * (_times(directions**2, inverse_eigenvalues) - 1)
    weak = (excess > MAX_ERROR_SHARE * prior.variance).any(axis=1)
    weak |= eigenvalues[:, 0] <= _SINGULAR

    # 2. The expected values for the weak samples. a errs by σ²·H⁻¹, with H = N + ridge. The gaps
    # pass that on to c, and add their own noise.
    weak_noise = noise[weak, None]
    signal = signal_variance(prior.variance, noise[weak])
    ridge = np.maximum(weak_noise / signal, _SINGULAR)
    inverse = np.linalg.inv(matrices[weak] + ridge[:, :, None] * np.eye(k))
    in_gaps = np.eye(k) - matrices[weak]
    fit = values.copy()
    fit[weak] = _times(inverse, sums[weak])
    values[weak] = sums[weak] + _times(in_gaps, fit[weak])
    error = weak_noise * np.sum((in_gaps @ inverse + np.eye(k)) * in_gaps, axis=2)
    excess[weak] = -error

    determined = np.ones(sums.shape, bool)
    determined[weak] = error < MAX_ERROR_SHARE * (signal + weak_noise)
    determined[eigenvalues[:, -1] <= _SINGULAR] = False
    n_fitted = np.full(n_samples, float(k))
    n_fitted[weak] = np.sum(inverse * matrices[weak], axis=(1, 2))
    return Estimate(
        values=values,
        determined=determined,
        fit=fit,
        excess=excess,
        fitted_squares=np.sum(fit * (2 * sums - _times(matrices, fit)), axis=1),
        n_fitted=n_fitted,
        noise=noise,
        weak=weak,
    )


def _times(matrices: Array, vectors: Array) -> Array:
    """Each sample's matrix times its vector."""
    return np.einsum("nij,nj->ni", matrices, vectors)


def mixed(series: Array, matrix: Array, variance: Array) -> Array:
    """Return series·matrix, for series with these variances and with NaN where undetermined.

    An undetermined value counts as its mean, 0. A new value is undetermined in turn if such
    values make up too much of its variance.
    """
    unknown = np.isnan(series)
    if not unknown.any():
        return series @ matrix
    parts = variance[:, None] * matrix**2
    too_uncertain = unknown @ parts > MAX_ERROR_SHARE * parts.sum(axis=0)
    # A series without variance is 0, unless nothing at all is known of the sample.
    too_uncertain |= unknown.all(axis=1, keepdims=True)
    return np.where(too_uncertain, np.nan, np.where(unknown, 0, series) @ matrix)


def estimated_prior(
    sums: Array, gaps: Gaps | None, *, divisor: int, total: float, n_cells: int
) -> Prior:
    """The prior for vectors that are not the field's own modes, from the samples themselves."""
    if gaps is None:
        return Prior.from_covariance(sums.T @ sums / divisor, total=total, n_cells=n_cells)
    # A sample shows the share Nⱼⱼ of its coefficient, which gives a start.
    seen = regression.diagonals(gaps.normal, sums.shape[1])
    start = np.nan_to_num(ratio(np.sum(sums**2, axis=0), np.sum(seen**2, axis=0)))
    prior = Prior.from_root(np.diag(np.sqrt(start)), total=total, n_cells=n_cells)
    for _ in range(_COVARIANCE_STEPS):
        found = Estimate.from_sums(sums, gaps, prior)
        # Only the expected values are corrected, so that the matrix stays positive.
        lacking = np.maximum(-found.excess, 0).sum(axis=0)
        along_axes = (found.values.T @ found.values + np.diag(lacking)) / divisor
        prior = Prior.from_root(prior.axes @ square_root(along_axes), total=total, n_cells=n_cells)
    return prior


class Scores(NamedTuple):
    """The regression of a field's own samples on its vectors.

    Attributes
    ----------
    values
        The coefficients c, as samples × modes. They are NaN where undetermined, and for a sample
        without data.
    fit, excess
        As in `Estimate`, but for the vectors, and 0 for a sample without data.
    seen
        The share of each vector's square that lies on the sample's valid cells.
    coverage
        The share of a complete sample's residual variance that the valid cells are left with.
    residuals
        The sample's squared residual over its valid cells, divided by that share.
    prior
        What the estimates rest on.
    """

    values: Array
    fit: Array
    excess: Array
    seen: Array
    coverage: Array
    residuals: Array
    prior: Prior

    @classmethod
    def from_sums(
        cls,
        sums: Array,
        gaps: Gaps | None,
        *,
        norms: Array,
        hidden_share: Array | float,
        present: Array,
        prior: Prior,
    ) -> "Scores":
        """Solve for the samples that are `present`.

        `norms` has each sample's Σz² over its valid cells, and `hidden_share` the share of the
        field's residual variance that lies in its gaps.
        """
        k = sums.shape[1]
        found = Estimate.from_sums(sums, gaps, prior)
        # The fit uses up some of the valid cells, and the residual lies in the others.
        n_spare = (1 - hidden_share) * prior.n_cells - found.n_fitted
        coverage = np.clip(n_spare, 1, prior.n_spare_cells) / prior.n_spare_cells
        in_sample = present[:, None]
        return cls(
            values=np.where(in_sample, found.series(prior), np.nan),
            fit=found.fit @ prior.axes.T * in_sample,
            excess=found.excess @ prior.axes.T**2 * in_sample,
            seen=(np.ones(k) if gaps is None else regression.diagonals(gaps.normal, k)) * in_sample,
            coverage=np.where(present, coverage, np.nan),
            residuals=np.maximum(norms - found.fitted_squares, 0) / coverage,
            prior=prior,
        )
