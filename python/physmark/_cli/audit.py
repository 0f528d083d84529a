"""``physmark audit``: check a recorded log."""

from __future__ import annotations

import argparse
import json
import sys
import warnings
from pathlib import Path

from physmark._audit.run import audit
from physmark._cli.output import prepare_folder, save_figure
from physmark._text import printable

_EXIT_CODES = {"verified": 0, "alarm": 1, "unverified": 3}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.epilog = (
        "COLS are names in any letter case, patterns such as 'level_*', or 0-based positions such "
        "as '#3', separated by commas or spaces. In a log with a row for each value they are tags. "
        "Exit codes: 0 verified, 1 alarm, 2 bad input, 3 could not verify, 70 unexpected error."
    )
    add = parser.add_argument
    add("log", type=Path, metavar="LOG", help="a CSV, TSV, LabVIEW, xlsx or Parquet file")
    for option, what, required in (
        ("--watermark", "excitation", True),
        ("--outputs", "sensor readings", True),
        ("--setpoints", "set points, if the log has them", False),
        (
            "--operating-point",
            "quantity that the gain depends on: one, or one for each input",
            False,
        ),
    ):
        add(
            option,
            required=required,
            nargs="+",
            action="extend",
            metavar="COLS",
            help=f"the columns of the {what}",
        )
    clock = parser.add_mutually_exclusive_group()
    clock.add_argument(
        "--time", metavar="COL", help="the time column, or DATE,CLOCK (default: find it)"
    )
    clock.add_argument(
        "--no-time",
        dest="time",
        action="store_const",
        const=False,
        help="take the rows as evenly spaced and oldest first",
    )
    add(
        "--false-alarm-period",
        type=float,
        metavar="ROWS",
        help="the mean number of rows between false alarms to aim for "
        "(default: 1e6, or 100 times the log's length if that is more)",
    )
    add("--json", action="store_true", help="print the report as one JSON object")
    add("--out", type=Path, metavar="DIR", help="draw the readings, score and alarms here")
    add = parser.add_argument_group("for files that leave it ambiguous").add_argument
    add("--encoding", metavar="NAME", help="the code page, such as cp1251")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="how to read 01/02/03")
    add(
        "--time-format",
        metavar="FORMAT",
        help="how the stamps are written, in the codes of strptime, such as '%%Y.%%j %%Hh%%M'",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")


def run(arguments: argparse.Namespace) -> int:
    """Audit the log and return the verdict's exit code."""
    if arguments.out is not None:
        prepare_folder(arguments.out)
    report = audit(
        arguments.log,
        watermark=arguments.watermark,
        outputs=arguments.outputs,
        setpoints=arguments.setpoints,
        operating_point=arguments.operating_point,
        time=arguments.time,
        false_alarm_period=arguments.false_alarm_period,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
        date_order=arguments.date_order,
        time_format=arguments.time_format,
        sheet=arguments.sheet,
        progress=True,
    )
    print(json.dumps(report.to_dict(), indent=2, allow_nan=False) if arguments.json else report)
    if arguments.out is not None:
        with warnings.catch_warnings():
            # A name in a script that the font lacks shows as boxes; the report has it in full.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure = report.plot()[0].figure.figure
            path = save_figure(figure, arguments.out / "audit.png")
        print(f"Picture: {printable(path)}", file=sys.stderr if arguments.json else sys.stdout)
    return _EXIT_CODES[report.verdict]
