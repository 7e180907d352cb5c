"""Where the program starts. A coding agent waits for `hook` at each tool call, so that one loads nothing else."""

import sys


def main() -> None:
    if sys.argv[1:2] == ["hook"]:
        from spanledger.cli.hook import run_if_plain

        if (status := run_if_plain(sys.argv[2:])) is not None:
            sys.exit(status)
    from spanledger.cli import main as program

    program.main()
