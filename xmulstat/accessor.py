"""The ``.mulstat`` accessor: each method is the function of the same name."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from .correlation.cor import cor
from .correlation.cormat import cormat
from .correlation.lagcov import lagcov
from .correlation.states import finalize, matrix_moments, merge, moments
from .decomposition.eof import eof
from .decomposition.mca import mca
from .dispatch import decompose
from .geostat.cokrige import cokrige
from .geostat.covariogram import covariogram
from .geostat.fitting import fit_bmc, fit_lmc
from .geostat.intrinsic_test import intrinsic_test
from .geostat.reorder import reorder
from .geostat.simulate import simulate
from .geostat.variogram import variogram
from .models.outliers import outliers
from .models.project import project
from .models.reconstruct import reconstruct
from .models.signs import flip, orient
from .plot import Plotter
from .rotation.rotate import rotate
from .significance.cor_test import cor_test
from .significance.fdr import fdr

P = ParamSpec("P")
R = TypeVar("R")


def _method(function: Callable[Concatenate[Any, P], R]) -> Callable[Concatenate[Any, P], R]:
    @functools.wraps(function)
    def method(self: "Accessor", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._obj, *args, **kwargs)

    return method


class Accessor:
    """Multivariate statistics. The object itself is each function's first argument."""

    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj

    cor = _method(cor)
    cor_test = _method(cor_test)
    cormat = _method(cormat)
    lagcov = _method(lagcov)
    moments = _method(moments)
    matrix_moments = _method(matrix_moments)
    eof = _method(eof)
    mca = _method(mca)
    decompose = _method(decompose)
    variogram = _method(variogram)
    covariogram = _method(covariogram)
    reorder = _method(reorder)


@xr.register_dataarray_accessor("mulstat")
class DataArrayAccessor(Accessor):
    """Multivariate statistics of one variable."""


@xr.register_dataset_accessor("mulstat")
class DatasetAccessor(Accessor):
    """Multivariate statistics of several variables, and the methods of results."""

    fdr = _method(fdr)
    merge = _method(merge)
    finalize = _method(finalize)
    rotate = _method(rotate)
    project = _method(project)
    reconstruct = _method(reconstruct)
    flip = _method(flip)
    orient = _method(orient)
    outliers = _method(outliers)
    intrinsic_test = _method(intrinsic_test)
    fit_lmc = _method(fit_lmc)
    fit_bmc = _method(fit_bmc)
    cokrige = _method(cokrige)
    simulate = _method(simulate)

    @property
    def plot(self) -> Plotter:
        """Figures of a result: ``plot()`` for its overview, or ``plot.<kind>()``."""
        return Plotter(self._obj)
