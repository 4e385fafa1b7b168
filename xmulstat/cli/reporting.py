"""Every failure of a command becomes one line and an exit status."""

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable

from ..errors import MulstatError, MulstatWarning

# The library's messages name its own options. These have a flag.
_FLAGS = {
    r"dayfirst=True or dayfirst=False": "--dayfirst or --monthfirst",
    r"xmulstat\.set_options\(memory_limit=\.\.\.\)": "--memory-limit",
    r"\bvariable=": "--index-variable",
    r"\bdate_format=": "--date-format",
    r"\b(decimal|sep|encoding|missing|align|solver|method|dim)=(?=')": r"--\1 ",
    r"\b(decimal|sep|encoding|dim)=": r"--\1",
    r"\bn_modes=": "--modes ",
}


def _say(program: str, kind: str, message: object) -> None:
    line = " ".join(str(message).split())
    for pattern, flag in _FLAGS.items():
        line = re.sub(pattern, flag, line)
    print(f"{program}: {kind}: {line}", file=sys.stderr)


def _stop(number: int, frame: object) -> None:
    raise KeyboardInterrupt


def guarded(program: str, run: Callable[[], None]) -> int:
    """Run a command. A batch system's SIGTERM counts as Ctrl-C, so that it cleans up too."""
    in_main = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGTERM, _stop) if in_main else None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("default", MulstatWarning)
            warnings.showwarning = lambda message, *rest, **more: _say(program, "warning", message)
            run()
    except KeyboardInterrupt:
        _say(program, "error", "interrupted; no output was replaced.")
        return 130
    except Exception as error:
        if os.environ.get("XMULSTAT_TRACEBACK"):
            raise
        unforeseen = (
            f"{type(error).__name__}: {error}. Check that the inputs are whole and readable; "
            "XMULSTAT_TRACEBACK=1 shows more."
        )
        _say(program, "error", error if isinstance(error, MulstatError) else unforeseen)
        return 1
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
    return 0
