import subprocess
import sys

import pytest

import xmulstat
from xmulstat.cli.main import main

HEAVY_MODULES = {"dask", "numba", "matplotlib", "scipy.linalg"}


def test_a_wrong_flag_gives_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["eof", "t_a.nc", "-o", "o.nc", "--mode", "3"])
    assert len(capsys.readouterr().err.splitlines()) == 1


@pytest.mark.parametrize(
    ("module", "flags", "said"),
    [
        ("main", ["--help"], "examples"),
        ("main", ["cor", "--help"], "example"),
        ("ncstat", ["--help"], "example"),
        ("main", ["--version"], xmulstat.__version__),
    ],
)
def test_help_imports_nothing_heavy(module, flags, said):
    code = f"import sys; from xmulstat.cli.{module} import main; sys.exit(main({flags}))"
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", code], capture_output=True, text=True, check=True
    )
    # Each line of the report ends with "| module".
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert said in done.stdout
    assert not imported & HEAVY_MODULES
