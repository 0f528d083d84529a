"""The folder in which `compare` keeps its finished cells.

A cell's file is named by a digest of all that decides its runs. A changed study therefore cannot
find an old cell, and never overwrites one. Nothing in a file is run as code.
"""

from __future__ import annotations

import io
import json
import os
import secrets
import tempfile
from pathlib import Path

import numpy as np

import physmark
from physmark._backend import core
from physmark._simulation.fingerprint import Fingerprint
from physmark._simulation.trials import Job, Trials

_ARRAYS = ("healthy", "attacked", "healthy_alarm", "attacked_alarm", "spend")
_SEED_FILE = "physmark-seed.txt"


def opened_folder(folder: str | os.PathLike[str]) -> Path:
    """Create the folder. One that cannot be written to fails now, and not after the first cell."""
    path = Path(folder).expanduser()
    if path.is_file():
        raise ValueError(f"folder is {path}, which is a file, but must be a folder.")
    path.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=path).close()
    return path


def kept_seed(folder: Path) -> int:
    """Return the seed of a study that was given none. It is drawn on the folder's first use."""
    path = folder / _SEED_FILE
    if not path.exists():
        core.write_file_atomically(os.fsencode(path), b"%d\n" % secrets.randbits(64))
    try:
        return int(path.read_bytes())
    except ValueError:
        raise ValueError(f"{path} holds no seed. Delete it to start the study afresh.") from None


class CellFile:
    """The place of one cell's runs.

    A user's code can depend on what no digest shows, such as a global variable. So its file also
    holds a sample, one run of the untrained job, which must come out the same before it is used.
    """

    def __init__(self, folder: Path, job: Job, seeds: list[int], train: int) -> None:
        # A study gives every run its own watermark, so the watermarker's own seed must not count.
        watermarker = job.watermarker.copy(job.watermarker.engines(), 0)
        version = physmark.__version__, physmark.backend
        parts = vars(job) | {"watermarker": watermarker}
        contents = Fingerprint(version, parts, np.array(seeds, np.uint64), train)
        self._path, self._job, self._seed = folder / f"{contents.digest[:32]}.npz", job, seeds[0]
        self.needs_sample = not (contents.complete and job.compiled)
        self._sample = ""

    def take_sample(self, run: Trials) -> None:
        """Note the untrained job's run from the first seed."""
        self._sample = Fingerprint(*run).digest

    def load(self) -> Trials | None:
        """Return the runs, or None if they are missing, damaged or of other code."""
        try:
            with self._path.open("rb") as file, np.load(file) as stored:
                arrays, rest = [stored[name] for name in _ARRAYS], json.loads(stored["rest"].item())
        except Exception:  # a damaged archive fails in many ways
            return None
        if self.needs_sample:
            self.take_sample(self._job.run([self._seed], None))
        if rest["sample"] != self._sample:
            return None
        own_tests = (np.array(test) if isinstance(test, list) else test for test in rest["tests"])
        suspects = np.fromiter(map(tuple, rest["suspects"]), object)
        return Trials._make([*arrays, suspects, np.fromiter(own_tests, object)])

    def save(self, trials: Trials) -> None:
        """Write the runs."""
        rest = {
            "sample": self._sample,
            "suspects": trials.suspect_channels.tolist(),
            "tests": [np.asarray(test).tolist() for test in trials.own_tests],
        }
        arrays = {name: getattr(trials, name) for name in _ARRAYS}
        archive = io.BytesIO()
        np.savez(archive, rest=json.dumps(rest).encode(), **arrays)
        core.write_file_atomically(os.fsencode(self._path), archive.getvalue())
