"""What each xmulstat command reads and calls."""

import contextlib
from argparse import Namespace
from typing import Any

import numpy as np
import xarray as xr

from .. import stores
from ..correlation.cor import cor
from ..decomposition.eof import eof
from ..decomposition.mca import mca
from ..engine import progress, resources, runtime
from ..indices.opening import open_index
from ..labels import axes, inputs, results
from ..labels.inputs import Data
from ..models.project import project
from ..numerics.arrays import as_slice
from ..options import set_options
from ..preprocessing import baseline
from ..rotation.rotate import rotate
from ..significance.cor_test import cor_test
from ..significance.fdr import fdr
from . import demo, outputs, selection
from .parser import ROTATION


def _source(data: Data, o: Namespace, owner: str = "the field") -> inputs.Source:
    named = [d for d in o.dim or () if d in data.dims or owner == "the field"]
    return inputs.with_samples(inputs.read(data, owner), named or None)


def _field(o: Namespace, prefix: str = "", names: Any = None) -> xr.Dataset:
    def own(name: str) -> Any:
        return getattr(o, prefix.replace("-", "_") + name)

    data = selection.opened(
        o.y if prefix else o.input,
        own("variable") or names,
        f"--{prefix}variable",
        o.storage_options,
    )
    data = selection.in_region(data, own("lat"), own("lon"), own("sel"), prefix)
    return (
        selection.in_period(data, o.period, _source(data, o).time)
        if o.period and not prefix
        else data
    )


def _prepared(data: xr.Dataset, o: Namespace, as_is: bool = False) -> Data:
    """Without its cycle and trend if asked. A single variable gives outputs without a prefix."""
    for wanted, remove in (
        (o.anomalies, baseline.without_cycle),
        (o.detrend, baseline.without_trend),
    ):
        if wanted and not as_is:
            source = _source(data, o, "the input")
            data = xr.Dataset(
                {k: remove(v, source.axis(source.time)) for k, v in source.variables.items()}
            )
    return data[next(iter(data.data_vars))] if len(data.data_vars) == 1 else data


def _prepared_pair(
    x: xr.Dataset, y: xr.Dataset, o: Namespace, lags: Any, raw_y: bool = False
) -> tuple[Data, Data]:
    """Cycles and trends are those of the samples that will be paired."""
    if (o.anomalies or o.detrend) and o.align == "auto":
        a, b = inputs.with_shared_samples(inputs.read(x, "x"), inputs.read(y, "y"), o.dim)
        found = axes.partners(a.axis(a.time), b.axis(b.time), o.align, lags)
        x = x.isel({a.time: as_slice(np.flatnonzero((found >= 0).any(axis=0)))})
        y = y.isel({b.time: as_slice(np.unique(found[found >= 0]))})
    return _prepared(x, o), _prepared(y, o, raw_y)


def _index(o: Namespace) -> xr.Dataset:
    paths = selection.files([o.index])
    if "://" in paths[0] or stores.is_dataset(paths[0]):
        return selection.opened(
            paths, o.index_variable and [o.index_variable], "--index-variable", o.storage_options
        )
    names = ("dayfirst", "date_format", "decimal", "sep", "missing_values", "encoding")
    return open_index(
        o.index, o.index_variable, **{name: getattr(o, name) for name in names}
    ).to_dataset()


def _cor(o: Namespace) -> xr.Dataset:
    field = _field(o)
    reach = min(abs(o.lags or 0), 10_000)
    x, y = _prepared_pair(field, _index(o), o, range(-reach, reach + 1), o.raw_index)
    groupby = o.groupby and f"{_source(field, o).time}.{o.groupby}"
    options: dict[str, Any] = {
        "missing": o.missing,
        "lags": o.lags,
        "groupby": groupby,
        "align": o.align,
    }
    if o.test:
        result = cor_test(
            x, y, o.dim, method=o.test, n_resamples=o.resamples, seed=o.seed, **options
        )
    else:
        result = cor(x, y, o.dim, **options)
    return fdr(result) if o.fdr else result


def _decomposing(o: Namespace) -> dict[str, Any]:
    return {
        name: getattr(o, name) for name in ("dim", "weights", "standardize", "missing", "solver")
    }


def _eof(o: Namespace) -> xr.Dataset:
    return eof(_prepared(_field(o), o), o.modes, **_decomposing(o))


def _mca(o: Namespace) -> xr.Dataset:
    x, y = _prepared_pair(_field(o), _field(o, "y-"), o, [o.lag])
    return mca(x, y, o.modes, lag=o.lag, align=o.align, **_decomposing(o))


def _model(o: Namespace) -> xr.Dataset:
    with stores.open_dataset(o.model) as model:
        results.kind_of(model, f"xmulstat {o.command}", ("eof", "mca"))
        return model.load()


def _rotate(o: Namespace) -> xr.Dataset:
    options = {name: getattr(o, name) for name in ROTATION if getattr(o, name) is not None}
    return rotate(_model(o), o.method, o.modes, **options)


def _project(o: Namespace) -> xr.Dataset:
    model = _model(o)
    side = f"{o.side}_" * (model.attrs["mulstat_kind"] == "mca")
    data = _prepared(_field(o, "", results.list_attribute(model, side + "variables")), o)
    found = project(model, data) if o.side == "x" else project(model, y=data)
    return (
        found
        if isinstance(found, xr.Dataset)
        else found.to_dataset().assign_attrs(results.attributes("project", {}))
    )


def run(o: Namespace) -> None:
    if o.command == "demo":
        demo.run(o.output)
        return
    given = vars(o)
    patterns = [
        *given.get("input", ()),
        *given.get("y", ()),
        *(given[k] for k in ("index", "model") if k in given),
    ]
    with contextlib.ExitStack() as stack:
        path = stack.enter_context(outputs.replacing(o.output, selection.files(patterns)))
        if given.get("memory_limit"):
            stack.enter_context(set_options(memory_limit=o.memory_limit))
        if given.get("scheduler"):
            stack.enter_context(runtime.connected(o.scheduler))
        stack.enter_context(progress.shown(o.command))
        analyse = {"cor": _cor, "eof": _eof, "mca": _mca, "rotate": _rotate, "project": _project}
        outputs.write(analyse[o.command](o), path, resources.memory_limit())
