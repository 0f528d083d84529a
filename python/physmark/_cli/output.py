"""Writes a command's files without ever replacing one that is there."""

from __future__ import annotations

import io
import itertools
import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DEFAULT_FOLDER = Path("physmark-out")
_DOTS_PER_INCH = 110


def prepare_folder(folder: Path) -> Path:
    """Create the output folder. Call this first, so that a bad one costs no waiting."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out is {folder}, which is a file, but must be a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ValueError(f"--out is {folder}, but that folder cannot be written to.")
    return folder


def write_new(path: Path, content: bytes) -> Path:
    """Write to `path`, or to name-2, name-3, ... if it holds something else; return which."""
    numbers = itertools.count(2)
    target = path
    while True:
        try:
            with target.open("xb") as file:
                file.write(content)
            return target
        except FileExistsError:
            same_size = target.is_file() and target.stat().st_size == len(content)
            if same_size and target.read_bytes() == content:
                return target
            target = path.with_stem(f"{path.stem}-{next(numbers)}")


def save_figure(figure: Figure, path: Path) -> Path:
    """Save a figure as PNG through `write_new`."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DOTS_PER_INCH)
    return write_new(path, picture.getvalue())
