"""Timing a call, watching its memory, and printing a row."""

import ctypes
import ctypes.util
import gc
import threading
import time
from typing import Any, NamedTuple

import psutil

HEADER = (
    "| work | beside | ours | theirs | ratio | target | our memory | theirs | our error | theirs "
    "|\n" + "|---" * 10 + "|"
)


class Run(NamedTuple):
    seconds: float
    memory: float | None = None
    result: Any = None


def _watched(call):
    """The time, the result, and the most resident memory beyond what the process held before."""
    gc.collect()
    getattr(ctypes.CDLL(ctypes.util.find_library("c")), "malloc_trim", lambda pad: None)(0)
    process, done = psutil.Process(), threading.Event()
    seen = [process.memory_info().rss]

    def watch():
        while not done.wait(0.002):
            seen.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        start = time.perf_counter()
        result = call()
        time_taken = time.perf_counter() - start
    finally:
        done.set()
        watcher.join()
    return time_taken, result, max(*seen, process.memory_info().rss) - seen[0]


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def measure(call):
    """Warm: the best of up to 15 calls within 3 seconds. A call of over 8 seconds runs once."""
    times = []
    while len(times) < 2 and min(times, default=0) < 8:
        time_taken, result, memory = _watched(call)
        times.append(time_taken)
    while min(times) < 3 and len(times) < 15 and sum(times[2:]) < 3:
        times.append(seconds(call))
    return Run(min(times), memory, result)


def _size(memory):
    return "" if memory is None else f"{memory / 1e6:,.0f} MB"


def row(work, peer, ours, theirs=None, faster=None, within=None, error=None, most_memory=None):
    """The target is to be so many times `faster` than the peer, or `within` a multiple of it."""
    ratio = target = ""
    if theirs is not None:
        gain = theirs.seconds / ours.seconds
        ratio = f"{1 / gain:.2f}× its time" if within or gain < 1 else f"{gain:.1f}× faster"
        if faster or within:
            met = gain >= faster if faster else 1 / gain <= within
            target = (f"≥ {faster}×" if faster else f"≤ {within}×") + (
                "" if met else ", **missed**"
            )
    if most_memory:
        target += (
            ", " * bool(target)
            + f"≤ {_size(most_memory)}"
            + ("" if ours.memory <= most_memory else ", **missed**")
        )
    errors = [
        f"{error(run.result):.0e}" if error and run and run.result is not None else ""
        for run in (ours, theirs)
    ]
    times = [f"{run.seconds:.3g} s" if run else "" for run in (ours, theirs)]
    cells = [
        work,
        peer,
        *times,
        ratio,
        target,
        _size(ours.memory),
        _size(theirs and theirs.memory),
        *errors,
    ]
    print("| " + " | ".join(cells) + " |", flush=True)
