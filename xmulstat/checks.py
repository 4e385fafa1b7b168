"""Checks of plain arguments, whose errors name the argument and what is allowed."""

import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .errors import MulstatTypeError, MulstatValueError

P = ParamSpec("P")
R = TypeVar("R")


def _hint(word: object, allowed: Collection[str]) -> str:
    close = difflib.get_close_matches(str(word), list(allowed), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        listed = ", ".join(map(repr, allowed))
        raise MulstatValueError(
            f"{name} must be one of {listed}, not {value!r}.{_hint(value, allowed)}"
        )
    return value


def whole_number(name: str, value: Any, least: int | None = 0) -> int:
    wanted = "a whole number" + ("" if least is None else f" of at least {least}")
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise MulstatTypeError(f"{name} must be {wanted}, not {value!r}.")
    if not float(value).is_integer() or (least is not None and float(value) < least):
        raise MulstatValueError(f"{name} must be {wanted}, not {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else int(float(value))


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, ends: bool = True
) -> float:
    """A finite number between `low` and `high`, which are allowed themselves if `ends`."""
    wanted = f"a number in {'[' if ends else '('}{low:g}, {high:g}{']' if ends else ')'}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise MulstatTypeError(f"{name} must be {wanted}, not {value!r}.")
    real = float(value)
    if not math.isfinite(real) or not (low <= real <= high if ends else low < real < high):
        raise MulstatValueError(f"{name} must be {wanted}, not {value!r}.")
    return real


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise MulstatTypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def known_options(call: str, given: Collection[str], allowed: Collection[str]) -> None:
    for name in given:
        if name not in allowed:
            listed = f"Its options are {', '.join(allowed)}." if allowed else "It takes none."
            raise MulstatTypeError(f"{call} has no option {name!r}.{_hint(name, allowed)} {listed}")


def public(function: Callable[P, R]) -> Callable[P, R]:
    """Make a misspelt or absent argument of a public call one of our own errors."""
    signature = inspect.signature(function)
    open_ended = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        if not open_ended:
            known_options(f"{function.__name__}()", kwargs, signature.parameters)
        try:
            signature.bind(*args, **kwargs)
        except TypeError as error:
            raise MulstatTypeError(f"{function.__name__}(): {error}.") from None
        return function(*args, **kwargs)

    return checked


def seed(value: Any) -> int:
    """A seed that can be recorded. Without one, it is drawn from the operating system."""
    if value is None or isinstance(value, np.random.Generator):
        return int(np.random.default_rng(value).integers(1 << 31))
    if whole_number("seed", value) >= 1 << 63:
        raise MulstatValueError(f"seed must be below 2**63, not {value}.")
    return int(value)
