"""Parses the command line, runs a command, and turns bad input into one message."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
import traceback
from collections.abc import Sequence
from typing import Any, NoReturn

import physmark
from physmark._text import printable

EXIT_BAD_INPUT = 2
# Python would exit with 1, which `audit` keeps for an alarm. This is EX_SOFTWARE of sysexits.h.
EXIT_UNEXPECTED = 70
# What a shell reports for a process that SIGINT or SIGPIPE ended.
EXIT_INTERRUPTED = 130
EXIT_BROKEN_PIPE = 141

# Each command is the module of its name, with `add_arguments(parser)` and `run(arguments)`.
COMMANDS = {
    "demo": "learn, attack and detect on the quadruple tank",
    "simulate": "learn, attack and detect on your own model",
    "paper": "repeat the experiments and figures of the paper",
    "audit": "check whether the sensors in a recorded log followed the watermark",
    "run": "guard the loops of a PLC over OPC UA",
    "fmu": "write a guard as an FMI 2.0 co-simulation unit",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would stop working when a like option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_BAD_INPUT, f"{self.prog}: {printable(message)} (see {self.prog} --help)\n")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="physmark", description="Detect replayed sensor readings with a physical watermark."
    )
    parser.add_argument("--version", action="version", version=f"physmark {physmark.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if words and words[0] == name:  # the other commands' imports would slow the start
            module = importlib.import_module(f"physmark._cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None and error.strerror:
        return printable(f"{error.filename}: {error.strerror}")
    return printable(" ".join(str(error).splitlines()))


def main(words: Sequence[str] | None = None) -> int:
    """Run the command that `words` (by default the process's arguments) name.

    Returns
    -------
    int
        The exit code.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A column name that the terminal's code page lacks must not cost the user the report.
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if words is None else words
    program = f"physmark {words[0]}" if words and words[0] in COMMANDS else "physmark"
    try:
        try:
            arguments = _parse(words)
        except SystemExit as stop:
            return int(stop.code or 0)
        code: int = arguments.run(arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more on exit, which would print a second error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return EXIT_BROKEN_PIPE
    except (ValueError, OSError, ImportError) as error:
        print(f"{program}: {_describe(error)}", file=sys.stderr)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        print(f"{program}: interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED
    except Exception as error:
        traceback.print_tb(error.__traceback__)
        cause = f"{type(error).__name__}: {_describe(error)}"
        print(f"{program}: stopped by an unexpected error ({cause})", file=sys.stderr)
        return EXIT_UNEXPECTED
    return code
