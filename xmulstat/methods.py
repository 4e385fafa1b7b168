"""Functions as methods of an accessor, with their own signatures and docstrings."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

P = ParamSpec("P")
R = TypeVar("R")


class Wrapper:
    """Holds the object that each of its methods passes on as the first argument."""

    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj


def as_method(function: Callable[Concatenate[Any, P], R]) -> Callable[Concatenate[Any, P], R]:
    """A method of a `Wrapper`: ``wrapper.f(y)`` calls ``f(obj, y)``."""

    @functools.wraps(function)
    def method(self: Wrapper, /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._obj, *args, **kwargs)

    return method
