"""The entry point of the xmulstat command."""

import sys
from collections.abc import Sequence

from . import reporting
from .parser import parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(sys.argv[1:] if arguments is None else arguments)

    def run() -> None:
        from . import commands

        commands.run(options)

    return reporting.guarded("xmulstat", run)
