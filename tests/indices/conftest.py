import pytest

from xmulstat import open_index


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to index.txt, and open that."""

    def write_and_open(content, variable=None, **options):
        path = tmp_path / "index.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_index(path, variable, **options)

    return write_and_open
