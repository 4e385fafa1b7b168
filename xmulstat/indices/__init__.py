"""Climate indices from the files in which they are published."""

from .opening import open_index

__all__ = ["open_index"]
