"""Climate indices from the files in which they are published."""
