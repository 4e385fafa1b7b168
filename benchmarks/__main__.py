"""Run the named benchmarks, or all, each in a process of its own, and print one table."""

import importlib
import subprocess
import sys
import warnings

from .measuring import HEADER

CASES = {
    **dict.fromkeys(("cor", "layouts", "files", "family"), "correlation"),
    **dict.fromkeys(("eof", "gaps", "mca", "varimax"), "decomposition"),
    **dict.fromkeys(("variograms", "cokriging"), "geostat"),
    **dict.fromkeys(("small", "start"), "overheads"),
    **dict.fromkeys(("growth", "graph", "large"), "scale"),
}

if sys.argv[1:2] == ["--here"]:
    warnings.simplefilter("ignore")
    getattr(importlib.import_module(f"benchmarks.{CASES[sys.argv[2]]}"), sys.argv[2])()
elif unknown := set(sys.argv[1:]) - set(CASES):
    sys.exit(f"There is no benchmark {unknown.pop()}. Choose from: {' '.join(CASES)}")
else:
    print(HEADER, flush=True)
    runs = [
        subprocess.run([sys.executable, "-m", "benchmarks", "--here", case])
        for case in sys.argv[1:] or CASES
    ]
    sys.exit(any(run.returncode for run in runs))
