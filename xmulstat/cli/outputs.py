"""Writing beside the target and moving into place, so that an older result is never damaged."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import xarray as xr

from .. import stores
from ..engine import runtime
from ..errors import MulstatValueError


def _refuse(target: object, problem: str) -> MulstatValueError:
    return MulstatValueError(f"Cannot write {target}: {problem}. Choose another output.")


def _require_safe(name: str, target: Path, inputs: Iterable[str]) -> None:
    for given in inputs:
        source = Path(given.removeprefix("file://")).expanduser().resolve()
        linked = source.exists() and target.exists() and source.samefile(target)
        if linked or source.is_relative_to(target) or target.is_relative_to(source):
            raise _refuse(name, f"that would overwrite the input {given}")
    if target.is_dir() and not (
        target.suffix == ".zarr" and (stores.is_zarr(str(target)) or not any(target.iterdir()))
    ):
        raise _refuse(name, "it is a folder")
    if target.exists() and not (
        os.access(target, os.W_OK) and (target.is_file() or target.is_dir())
    ):
        raise _refuse(name, "it is not a writable file")


@contextlib.contextmanager
def replacing(name: str, inputs: Iterable[str]) -> Iterator[Path]:
    """A path to write to. A target that cannot be written is refused before any work."""
    if "://" in name:
        raise _refuse(name, "a remote output cannot be moved into place, so it must be local")
    target = Path(name).expanduser().resolve()
    try:
        _require_safe(name, target, inputs)
        folder = Path(tempfile.mkdtemp(prefix=".xmulstat-", dir=target.parent))
    except OSError as error:
        raise _refuse(name, f"{error.strerror} ({target.parent})") from None
    new, old = folder / f"new{Path(name).suffix}", folder / "old"
    try:
        yield new
        if new.is_dir() and target.exists():
            target.rename(old)  # A folder cannot be replaced in one step.
        new.replace(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(folder, ignore_errors=True)


def write(result: xr.Dataset, path: Path, limit: int) -> None:
    """A small result is computed first, so that a cluster's workers need not see the path."""
    if 4 * result.nbytes <= limit:
        result = runtime.compute(result)[0]
    if path.suffix != ".zarr":
        runtime.compute(result.to_netcdf(path, engine="netcdf4", compute=False))
        return
    if any(variable.chunks for variable in result.variables.values()):
        sizes = result.unify_chunks().chunksizes
        result = result.chunk(
            {dim: max(chunks) for dim, chunks in sizes.items()}
        )  # Zarr's are equal.
    runtime.compute(result.to_zarr(path, compute=False))
