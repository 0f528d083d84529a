"""Restores each loop's guard, and saves it from another thread.

A loop has NAME.guard, which `Guard.load` opens, and NAME.json, the settings that it was made with.
"""

from __future__ import annotations

import copy
import itertools
import json
import os
import sys
import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from physmark._backend import core
from physmark._online.guard import Guard
from physmark._run.events import EventLog
from physmark._run.loop import GuardedLoop
from physmark._run.settings import LoopSettings, Settings

# The options that a saved guard takes from the file, besides the size of its amplitude.
_ADJUSTABLE = ("required", "patience", "gain_range")


def load_guard(folder: Path, loop: LoopSettings) -> Guard | None:
    """Return the loop's saved guard, or None if it has none.

    Raises
    ------
    ValueError
        If the checkpoint is damaged, or does not fit the settings.
    """
    guard_path, settings_path = _paths(folder, loop.name)
    if not guard_path.exists():
        return None
    try:
        saved = dict(json.loads(settings_path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):
        raise ValueError(f"{settings_path} is missing or damaged.") from None
    present = _defining_settings(loop)
    if changed := sorted(key for key in saved | present if saved.get(key) != present.get(key)):
        raise ValueError(f"These settings have changed since it was saved: {', '.join(changed)}.")
    guard = Guard.load(guard_path)
    if (guard.n_outputs, guard.n_inputs) != (len(loop.readings), len(loop.watermarks)):
        raise ValueError(f"{guard_path} has other numbers of sensors and inputs.")
    if guard.snapshot()["seeded"]:
        raise ValueError(f"{guard_path} has a seed, which gives the watermark away.")
    if "amplitude" in loop.guard_options:
        guard.amplitude = loop.guard_options["amplitude"]
    for key in _ADJUSTABLE:
        setattr(guard, key, loop.guard_options.get(key))
    return guard


def _defining_settings(loop: LoopSettings) -> dict[str, Any]:
    """What a saved guard must share with the file. `load_guard` sets the rest."""
    options = loop.guard_options
    return {key: options[key] for key in options if key not in _ADJUSTABLE} | {
        "amplitude": "amplitude" in loop.guard_options,
        "period": loop.period,
        "readings": [[node.key, node.address] for node in loop.readings],
        "watermarks": [node.address for node in loop.watermarks],
        "setpoints": [node.address for node in loop.setpoints],
        "operating_point": [node.address for node in loop.operating_point],
    }


def _paths(folder: Path, name: str) -> tuple[Path, Path]:
    return folder / f"{name}.guard", folder / f"{name}.json"


@dataclass
class _Saving:
    due: float
    alarm: bool = False  # as last saved
    job: Future[None] | None = None
    failing: bool = False


class Checkpoints:
    def __init__(self, settings: Settings, events: EventLog) -> None:
        self._folder = settings.checkpoint_folder
        self._interval = settings.checkpoint_interval
        self._events = events
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not os.access(self._folder, os.W_OK):
            raise ValueError(f"The checkpoint folder {self._folder} cannot be written to.")
        self._lock = _lock(self._folder)
        self._thread = ThreadPoolExecutor(max_workers=1)
        # The loops take turns, evenly spread over the interval.
        spacing = self._interval / len(settings.loops)
        self._savings = {
            loop.name: _Saving(due=time.monotonic() + turn * spacing)
            for turn, loop in enumerate(settings.loops, 1)
        }

    def __enter__(self) -> Checkpoints:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        os.close(self._lock)

    def restore(self, loop: LoopSettings) -> Guard:
        """Return the saved guard if it fits the settings, and otherwise a new one."""
        try:
            guard = load_guard(self._folder, loop)
        except ValueError as error:
            message = f"{error} The loop learns afresh. Its checkpoint is kept in "
            message += f"{self._set_aside(loop.name)}."
            self._events.emit("checkpoint_set_aside", loop=loop.name, message=message)
            guard = None
        if guard is not None:
            self._events.emit("resumed", loop=loop.name, steps=guard.steps)
            return guard
        _, path = _paths(self._folder, loop.name)
        content = json.dumps(_defining_settings(loop), indent=2)
        core.write_file_atomically(os.fsencode(path), content.encode())
        return loop.new_guard()

    def save_due(self, loops: Sequence[GuardedLoop]) -> None:
        """Start saving the guards whose turn it is, and those whose alarm has come or gone."""
        now = time.monotonic()
        for loop in loops:
            saving = self._savings[loop.settings.name]
            wanted = now >= saving.due or loop.guard.alarm != saving.alarm
            if wanted and (saving.job is None or saving.job.done()):
                saving.alarm = loop.guard.alarm
                saving.due += self._interval * ((now - saving.due) // self._interval + 1)
                snapshot = copy.copy(loop.guard)
                saving.job = self._thread.submit(self._save, loop.settings.name, snapshot)

    def save_all(self, loops: Sequence[GuardedLoop]) -> None:
        """Save guards that have stopped, and wait for the disk."""
        for loop in loops:
            self._thread.submit(self._save, loop.settings.name, loop.guard).result()

    def is_failing(self, name: str) -> bool:
        return self._savings[name].failing

    def _save(self, name: str, guard: Guard) -> None:
        saving = self._savings[name]
        try:
            guard.save(_paths(self._folder, name)[0])
        except OSError as error:
            if not saving.failing:
                self._events.emit("checkpoint_failed", loop=name, message=str(error))
            saving.failing = True
        else:
            saving.failing = False

    def _set_aside(self, name: str) -> Path:
        """Move the loop's files to the first numbered folder that has none of its own."""
        for number in itertools.count(1):
            aside = self._folder / f"set-aside-{number}"
            if not any(path.exists() for path in _paths(aside, name)):
                break
        aside.mkdir(exist_ok=True)
        for path in _paths(self._folder, name):
            if path.exists():
                path.rename(aside / path.name)
        return aside


def _lock(folder: Path) -> int:
    """Keep out a second copy of the program, whose watermark would overwrite this one's."""
    descriptor = os.open(folder / ".lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        os.close(descriptor)
        raise ValueError(f"Another physmark run is using {folder}. Stop that one first.") from None
    return descriptor
