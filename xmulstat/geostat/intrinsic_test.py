"""Are the principal components uncorrelated at every lag or distance?"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..engine import resources
from ..errors import MulstatValueError
from ..labels import pairs, results
from ..labels.axes import Axis
from ..models import schema
from ..models.schema import MODE
from . import intrinsic_math, sites, sites_math
from .variogram import positive_lags


@checks.public
def intrinsic_test(
    model: xr.Dataset,
    n_modes: int | None = None,
    *,
    lags: pairs.Lags = None,
    bins: int | Sequence[float] | np.ndarray | None = None,
    coords: sites.Coords = None,
    n_resamples: int = 199,
    alpha: float = 0.05,
    seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Test whether the PCs are uncorrelated at all lags, as under intrinsic correlation.

    If they are not, the EOFs mix time or space scales: see `fit_lmc` and `fit_bmc`. The
    surrogates keep each PC's spectrum, and are made uncorrelated at lag 0 as the PCs are.

    Parameters
    ----------
    model : Dataset
        A result of `eof`.
    n_modes : int, optional
        How many modes to test. By default all.
    lags, bins, coords
        As in `variogram`: lags in time, or distance classes of the samples' coordinates.
    n_resamples, alpha, seed
        The number of surrogates, the level of the envelope, and the seed.

    Returns
    -------
    Dataset
        `cross`: the PCs' cross-covariances in time, or cross-variograms in space. `lower` and
        `upper`: an envelope that holds for all lags and pairs at once. One `pvalue`.

    Examples
    --------
    >>> sst.mulstat.eof(3).mulstat.intrinsic_test(lags=6, seed=0).cross.dims
    ('lag', 'mode', 'mode_2')
    """
    model, frame = schema.open_model(model, "intrinsic_test()", ("eof",))
    model = schema.select_modes(model, n_modes, "n_modes", first=True).compute()
    pc = results.required_variable(model, "pc").isel({MODE: (model["variance"] > 0).to_numpy()})
    count, alpha, seed = (
        checks.whole_number("n_resamples", n_resamples, 1),
        checks.number("alpha", alpha, 0, 1, ends=False),
        checks.seed(seed),
    )
    if (k := pc.sizes[MODE]) < 2 or alpha * (count + 1) < 1:
        raise MulstatValueError(
            "The test needs at least 2 modes with variance, and n_resamples of at least "
            f"{1 / alpha - 1:g}."
        )
    space: dict[str, Any] = {}
    if bins is None and coords is None:
        time = model.attrs["time_dim"]
        step_index = Axis.from_dim(pc, time, "the model").regular_step_index("intrinsic_test")
        values: Any = pc.transpose(..., time, MODE).to_numpy().reshape(-1, len(step_index), k)
        full: Any = np.full((len(values), np.ptp(step_index) + 1, k), np.nan)
        full[:, step_index - step_index.min()] = values
        seen, labels = (
            np.asarray(np.isfinite(full).all(axis=2)),
            positive_lags(lags, len(step_index)),
        )
        if not 0 <= labels.min() <= labels.max() < full.shape[1] or not labels.any():
            raise MulstatValueError(
                f"lags must lie from 1 to {full.shape[1] - 1}; the negative ones are the other "
                "order of a pair."
            )
        (curves, draw), series, distance = (
            intrinsic_math.in_time(seen, labels),
            full[seen],
            labels * 1.0,
        )
    else:
        array, _, places, space = sites.scattered(pc, coords, list(frame.samples), "the model")
        values = array.to_numpy().reshape(-1, k)
        used = np.isfinite(np.hstack([values, places])).all(axis=1)
        resources.require_memory(
            64 * int(used.sum()) ** 2, f"A test on {used.sum():,} sites", "Use a sample of them"
        )
        edges = sites.bin_edges(bins, places)
        curves, draw, distance = intrinsic_math.in_space(
            sites_math.distances(places[used], places[used], space["spherical"]), edges
        )
        series, labels = values[used], (edges[1:] + edges[:-1]) / 2
    resources.require_memory(
        32 * count * len(labels) * k * k,
        f"Holding {count:,} resamples",
        "Ask for fewer resamples, lags or modes",
    )
    cross, width, pvalue = intrinsic_math.envelope_test(series, curves, draw, count, seed, alpha)
    variables, empty = (
        sites.Variables.of(pc, MODE),
        np.where(np.isnan(distance), np.nan, 1)[:, None, None],
    )
    outputs = {
        "cross": variables.matrices(
            "lag", cross * empty, "cross-variogram" if space else "cross-covariance", 0
        ),
        "lower": variables.matrices("lag", -width * empty, "lower envelope", 0),
        "upper": variables.matrices("lag", width * empty, "upper envelope", 0),
        "distance": results.output(
            ["lag"],
            distance,
            "mean distance" if space else "steps",
            "km" if space.get("spherical") else "1",
        ),
        "pvalue": results.output((), pvalue, "p-value of intrinsic correlation"),
    }
    options = variables.attrs | space | {"n_resamples": count, "alpha": alpha, "seed": seed}
    return results.build(
        "intrinsic_test",
        outputs,
        variables.coords,
        options,
        {"lag": results.label("lag", labels, "lag")},
    )
