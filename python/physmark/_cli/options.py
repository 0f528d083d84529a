"""The options that several commands share."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Literal

from physmark._arguments import checked_seed, checked_size
from physmark._cli.model_study import FEWEST_STEPS
from physmark._cli.output import DEFAULT_FOLDER
from physmark._simulation.simulate import MAX_STEPS

HOLD_HELP = "the watermark changes at most every N steps; auto lets the guard choose (default: 1)"
TARGET_HELP = (
    "catch 95%% of replays within N steps, with the smallest watermark that --amplitude allows: "
    "one number, or one for each sensor, with commas and inf for no target"
)


def amplitudes(text: str) -> list[float]:
    """Parse --amplitude, or another list of numbers."""
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"is {text!r}, but must be a number, or numbers parted by commas"
        ) from None


def hold(text: str) -> int | Literal["auto"]:
    """Parse --hold."""
    try:
        return "auto" if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"is {text!r}, but must be a whole number or 'auto'"
        ) from None


def add_study_options(parser: argparse.ArgumentParser) -> None:
    """Declare --steps, --seed and --out."""
    add = parser.add_argument
    add("--steps", metavar="N", type=float, default=1e5, help="steps of learning (default: 100000)")
    add("--seed", metavar="N", type=int, default=0, help="for all random numbers (default: 0)")
    add(
        "--out",
        metavar="DIR",
        type=Path,
        default=DEFAULT_FOLDER,
        help="folder for the pictures (default: %(default)s)",
    )


def steps_and_seed(arguments: argparse.Namespace) -> tuple[int, int]:
    """Return --steps and --seed, checked."""
    steps = checked_size("--steps", arguments.steps, MAX_STEPS, minimum=FEWEST_STEPS)
    return steps, checked_seed(arguments.seed) or 0
