"""The `mixedlangevin` command. Each subcommand imports what it needs only when it runs."""

import argparse
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mixedlangevin.cli import analyse, check, fit
from mixedlangevin.cli.background import OWNS_PROCESS
from mixedlangevin.errors import MixedLangevinError, MixedLangevinWarning
from mixedlangevin.findings import IN_SHELL
from mixedlangevin.version import __version__

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141
_OBJECTS_PER_COLLECTION = 1_000_000


def command() -> int:
    """`main` in a process of its own, whose garbage collector is ours to tune."""
    # Imports make a million lasting objects, which each collection and the exit would go through.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    OWNS_PROCESS.set(True)
    code = main()
    gc.freeze()
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An animal's name must not stop a report on a console with a narrow code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(arguments)
    outer = IN_SHELL.set(True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MixedLangevinWarning)
            warnings.showwarning = _show_warning
            code: int = args.run(args)
        sys.stdout.flush()
    except MixedLangevinError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    finally:
        IN_SHELL.reset(outer)
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mixedlangevin",
        description="Fit mixed Langevin models of movement and habitat selection to animal tracks.",
        epilog="Exit codes: 0 success; 1 the fit did not converge; 2 bad input; 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    analyse.add_parser(subparsers)
    fit.add_parser(subparsers)
    check.add_parser(subparsers)
    return parser


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
