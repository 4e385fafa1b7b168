"""The entry point of the xmulstat command."""

import sys
from collections.abc import Sequence

from . import reporting
from .parser import build_parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's own. Return its exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
    options = build_parser().parse_args(arguments)

    def run() -> None:
        # Imported here, so that a failure or Ctrl-C during the import is reported like any other.
        from . import commands

        commands.run(options)

    return reporting.run_and_report("xmulstat", run)
