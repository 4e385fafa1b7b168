"""The ``.mulstat`` accessor: each method is the function of the same name."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from .analyses.cor import cor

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


@xr.register_dataarray_accessor("mulstat")
class DataArrayAccessor(Accessor):
    """Multivariate statistics of one variable."""


@xr.register_dataset_accessor("mulstat")
class DatasetAccessor(Accessor):
    """Multivariate statistics of several variables, and the methods of results."""
