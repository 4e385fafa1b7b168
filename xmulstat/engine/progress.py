"""One progress line for a long eager call: in a terminal or a notebook, never in a log."""

import contextlib
import contextvars
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..options import OPTIONS

# Calls that end sooner than this many seconds draw nothing, unless progress is True.
_DELAY = 2.0


@dataclass
class _Line:
    title: str
    bar: Any
    passes: int = 0


_line: contextvars.ContextVar[_Line | None] = contextvars.ContextVar("line", default=None)


def _watched() -> bool:
    if OPTIONS["progress"] is not None:
        return OPTIONS["progress"]
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


@contextlib.contextmanager
def shown(title: str) -> Iterator[None]:
    """Show the passes that run inside this block."""
    if _line.get() is not None or not _watched():
        yield
        return
    from tqdm import tqdm

    layout = "{desc} {percentage:3.0f}%|{bar:20}| {elapsed}"
    delay = 0 if OPTIONS["progress"] else _DELAY
    with tqdm(desc=title, total=1, delay=delay, leave=False, bar_format=layout, miniters=0) as bar:
        token = _line.set(_Line(title, bar))
        try:
            yield
        finally:
            _line.reset(token)


def reporter(tasks: int) -> Callable[[], None]:
    """Begin a pass of `tasks` tasks. Returns what to call after each, from any thread."""
    line = _line.get()
    if line is None:
        return lambda: None
    line.passes += 1
    line.bar.set_description_str(f"{line.title}, step {line.passes}", refresh=False)
    line.bar.n, line.bar.total = 0, max(tasks, 1)
    line.bar.update(0)
    return lambda: line.bar.update(1)


def is_shown() -> bool:
    return _line.get() is not None


def refresh() -> None:
    if (line := _line.get()) is not None:
        line.bar.update(0)


def dask_callback() -> tuple[Any, ...] | None:
    """The hooks (start, start_state, pretask, posttask, finish) for a local dask scheduler."""
    if _line.get() is None:
        return None
    report: list[Callable[[], None]] = []

    def begin(graph: Any, state: dict[str, Any]) -> None:
        report.append(reporter(len(state["ready"]) + len(state["waiting"])))

    return None, begin, None, lambda *finished: report[0](), None
