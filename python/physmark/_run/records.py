"""After an alarm, has the loop's record written and audited, and removes old records."""

from __future__ import annotations

import copy
import json
import pickle
import re
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

from physmark._online.status import Reason, Status
from physmark._recorder import Recorder
from physmark._run.events import EventLog
from physmark._run.loop import GuardedLoop
from physmark._run.settings import Settings

# The audit needs some false readings to find their cause. It gets this many steps of them, or
# those of this many seconds if they are fewer.
FIRST_STEPS = 200
FIRST_SECONDS = 30.0
# `Recorder.save` leaves out the latest watermarks. After these it includes those of the attack.
FINAL_STEPS = 500
FINAL_HOLDS = 250

_FILE_NAME = re.compile(r".+-\d{8}T\d{6}Z-\d+\.csv")
# What the guard itself can say, if the record is too short for an audit.
_CAUSES = {Reason.ECHO_LOST: "no_echo", Reason.ECHO_CHANGED: "changed"}


@dataclass
class _Incident:
    loop: GuardedLoop
    path: Path
    reason: Reason
    # Steps of the guard: from which it had last recovered, of the alarm, and of each writing.
    trusted_from: int
    step: int
    due: list[int]


class Records:
    def __init__(self, settings: Settings, events: EventLog) -> None:
        self._folder = settings.record_folder.absolute()
        self._most_bytes = settings.record_bytes
        self._events = events
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._job: Future[None] | None = None
        self._incidents: list[_Incident] = []
        self._alarms: dict[GuardedLoop, bool] = {}
        self._trusted_from: dict[GuardedLoop, int] = {}

    def finish(self) -> None:
        """Write what is still owed, now that the loops have stopped."""
        for incident in self._incidents:
            self._thread.submit(self._write, incident, incident.loop.recorder, final=True)
        self._thread.shutdown()

    def write_due(self, loops: Sequence[GuardedLoop]) -> None:
        """Note new alarms, and start on a record. One at a time, so a call makes one copy."""
        for loop in loops:
            self._follow(loop)
        if self._job is not None and not self._job.done():
            return
        due = [each for each in self._incidents if each.loop.guard.steps >= each.due[0]]
        if due:
            incident = max(due, key=lambda each: len(each.due))  # first records come first
            incident.due = [step for step in incident.due if step > incident.loop.guard.steps]
            if not incident.due:
                self._incidents.remove(incident)
            recorder = copy.copy(incident.loop.recorder)
            self._job = self._thread.submit(self._write, incident, recorder, not incident.due)

    def _follow(self, loop: GuardedLoop) -> None:
        guard = loop.guard
        # An alarm that came with a checkpoint has no steps to show.
        if guard.alarm and not self._alarms.get(loop, True):
            name = f"{loop.settings.name}-{datetime.now(timezone.utc):%Y%m%dT%H%M%SZ}-{guard.steps}"
            # The ring must keep enough of the true readings that came before.
            longest = loop.settings.record_steps // 4
            waits = (
                min(FIRST_STEPS, round(FIRST_SECONDS / loop.settings.period), longest),
                min(FINAL_STEPS + FINAL_HOLDS * guard.hold, longest),
            )
            steps = self._trusted_from.pop(loop, 0), guard.steps
            due = [guard.steps + wait for wait in waits]
            path = self._folder / f"{name}.csv"
            self._incidents.append(_Incident(loop, path, guard.reason, *steps, due))
        elif loop not in self._trusted_from and guard.status in (Status.WATCHING, Status.PARTIAL):
            self._trusted_from[loop] = guard.steps
        self._alarms[loop] = guard.alarm

    def _write(self, incident: _Incident, recorder: Recorder, final: bool) -> None:
        """Use another process. In a thread, this work would hold Python's lock against a cycle."""
        name, first_step = incident.loop.settings.name, recorder.guard.steps - len(recorder)
        rows = incident.trusted_from - first_step, incident.step - first_step
        job = recorder, incident.path, incident.loop.settings.period, *rows
        try:
            self._folder.mkdir(mode=0o700, exist_ok=True)  # someone may have tidied it away
            writer = subprocess.run(
                [sys.executable, "-m", "physmark._run.record_writer"],
                input=pickle.dumps(job, pickle.HIGHEST_PROTOCOL),
                capture_output=True,
                cwd=Path(__file__).parents[2],  # -m imports from there first
                start_new_session=True,  # out of the reach of Ctrl-C
            )
            if writer.returncode:
                last_line = writer.stderr.decode(errors="replace").strip().rpartition("\n")[2]
                raise OSError(last_line or "The process that writes it was killed.")
            self._remove_old(incident.path)
        except OSError as error:
            self._events.emit("record_failed", loop=name, message=str(error))
            return
        found = {"cause": _CAUSES.get(incident.reason), "recording_age": None}
        found |= json.loads(writer.stdout)
        file, reason = str(incident.path), incident.reason.name
        self._events.emit("record", loop=name, reason=reason, **found, file=file, final=final)

    def _remove_old(self, newest: Path) -> None:
        paths = [path for path in self._folder.iterdir() if _FILE_NAME.fullmatch(path.name)]
        total = 0
        for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns, reverse=True):
            total += path.stat().st_size
            if total > self._most_bytes and path != newest:
                path.unlink()
