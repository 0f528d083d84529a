"""Decides whether a log without an alarm may be called clean, and assembles the report."""

from __future__ import annotations

from collections.abc import Iterator
from math import inf

from physmark._audit import sentences
from physmark._audit.findings import Alarm, Finding, Gap, Stretch
from physmark._audit.logs.roles import Role
from physmark._audit.report import AuditReport, Verdict
from physmark._audit.tape import Tape
from physmark._audit.watch import Watch, unproved_samples
from physmark._online.status import Status
from physmark._text import counted

# A clean verdict must rest on this share of the log.
_MIN_WATCHED_SHARE = 0.25
# The newest rows, and those before a lapse, await their proof. They may be this share at most.
_MAX_UNPROVED_SHARE = 0.1
# Once watching has begun: the longest blind stretch, and the blind share, that are let pass.
# A short outage and the guard's recovery from it fit; an attack worth hiding does not.
# Under a hold the recovery takes longer, so the guard's blind stretches are counted in frames.
_MAX_BLIND_ROWS = 200
_MAX_BLIND_SHARE = 0.1
# Nothing follows a blind tail to show that the sensors came back, so less is let pass.
_MAX_BLIND_TAIL = 25
# A healthy score is rarely this far towards the threshold; a log that ends there is undecided.
_SUSPICIOUS_SCORE = 2 / 3
# An output is noted if its own test began this many times as far into the log as the first did.
_LATE_START = 2

_REASONS = {
    "learning": "the guard had not yet learned the plant",
    "blind": "readings were missing, or the watermark could not be confirmed in them",
    "alarm": "the readings had stopped following the watermark",
    "set aside": "the echo seemed to be lost, but the readings are neither copied nor frozen, and "
    "the error of the guard's model could explain it, since the excitation is not white and steady",
}


def _doubts(watch: Watch, verified: int, names: list[str]) -> Iterator[str]:
    """Yield each reason why the log cannot be called clean, the most basic first."""
    tape, guard, timeline = watch.tape, watch.guard, watch.tape.timeline
    if not tape.inputs:
        yield "the watermark does not vary, so the readings have no excitation to follow."
    if watch.watching_from is None:
        yield (
            "no clear echo of the watermark was found in the readings. The log is too short, has "
            "too little excitation, or was false from the start."
        )
    blind = [span for span in watch.spans if span.kind != "learning"]
    for span in (span for span in blind if span.kind == "set aside"):
        yield f"at {tape.moment(span.first)} {_REASONS[span.kind]}."
    if verified < _MIN_WATCHED_SHARE * watch.rows:
        yield f"only {verified:,} of {counted(watch.rows, 'row')} were watched."
    if blind and blind[-1].stop == watch.rows and blind[-1].rows > _MAX_BLIND_TAIL * tape.hold:
        yield f"the newest {counted(blind[-1].rows, 'row')} could not be checked."
    longest = max((span.rows for span in blind), default=0)
    if longest > _MAX_BLIND_ROWS * tape.hold or watch.longest_outage > _MAX_BLIND_ROWS:
        yield f"a stretch of {max(longest, watch.longest_outage):,} rows could not be checked."
    if timeline.longest_gap > _MAX_BLIND_ROWS:
        yield f"a time gap of about {timeline.longest_gap:,} samples hides what happened."
    unseen = sum(span.rows for span in blind) + watch.unread_rows + timeline.missing_samples
    if unseen > _MAX_BLIND_SHARE * (unseen + verified):
        yield f"{unseen:,} samples in all were missing or could not be checked."
    if guard.status == Status.WATCHING and guard.score > _SUSPICIOUS_SCORE * guard.threshold:
        yield "evidence of false readings was building up when the log ended."
    for index, (rows, first) in sorted(watch.coverage.silences.items()):
        if rows > _MAX_BLIND_ROWS:
            yield f"{names[index]!r} was missing or frozen from {tape.moment(first)}."
    rows, name = max(zip(watch.coverage.lapsed_rows.tolist(), names, strict=True))
    if rows > max(_MAX_BLIND_ROWS * tape.hold, _MAX_BLIND_SHARE * watch.rows):
        yield f"{name!r} could not be checked for {rows:,} rows in all."
    unproved = unproved_samples(guard)[1] + watch.unproved_in_lapses
    if unproved >= verified:
        yield f"none of the {verified:,} watched rows was proved live before the log ended."
    if unproved > _MAX_UNPROVED_SHARE * verified:
        yield f"about {unproved:,} of the {verified:,} watched rows had not been proved live."


def _notes(watch: Watch, inputs: list[str], names: list[str], why: dict[int, str]) -> Iterator[str]:
    """Say how the excitation was used, and where less was checked than the watched rows suggest."""
    tape, coverage, moment = watch.tape, watch.coverage, watch.tape.moment
    for index, name in enumerate(inputs):
        if index not in tape.inputs:
            fault = why.get(index, "does not vary")
            yield f"Watermark column {name!r} {fault}, and was left out."
    if tape.hold > 1:
        yield (
            f"The excitation is held or oversampled, so the audit used a hold of {tape.hold:,}: "
            "it tested the means of that many rows."
        )
    for index, (name, lapsed) in enumerate(zip(names, coverage.lapsed_rows, strict=True)):
        if index in coverage.silences:
            rows, first = coverage.silences[index]
            since = f"from {moment(first)}, for at least {counted(rows, 'row')}"
            yield f"Column {name!r} was missing or frozen {since}."
        # After an alarm, sound outputs lapse too while they prove themselves anew.
        elif lapsed > _MAX_BLIND_ROWS and not watch.alarms:
            when = f"for {lapsed:,} rows in which others could"
            yield f"Column {name!r} could not be verified {when}."
    began, usual = sorted(coverage.began.items()), min(coverage.began.values(), default=0)
    if late := [f"{names[i]!r} from {moment(at)}" for i, at in began if at > _LATE_START * usual]:
        yield (
            "Some outputs were checked on their own only late, and could have been false before: "
            f"{', '.join(late)}."
        )
    if watch.unproved_before_lapse:
        yield (
            f"Up to {counted(watch.unproved_before_lapse, 'row')} before a stretch that could not "
            "be confirmed count as watched, but had not yet been proved live."
        )


def _unchecked(watch: Watch) -> Iterator[int]:
    """Yield the outputs that had no test of their own, or no proof since that test began."""
    began, alone = watch.coverage.began, watch.tape.n_outputs > 1 and not watch.alarms
    for index, channel in enumerate(watch.guard.channels):
        watched = alone and channel.status == Status.WATCHING
        if index not in began or (watched and channel.proof_age >= watch.rows - began[index]):
            yield index


def _alarm(tape: Tape, finding: Finding, names: list[str]) -> Alarm:
    at, start = (tape.moment(tape.position(step)) for step in (finding.step, finding.start))
    replay = finding.cause == "replay"
    source = tape.moment(tape.position(finding.start - finding.lag)) if replay else None
    suspects = [names[index] for index in finding.suspects]
    why = finding.cause, sentences.of_cause(finding, start, source), source
    return Alarm(at.sample, at.timestamp, start, suspects, *why, finding.chance, finding.gain)


def make_report(watch: Watch, foreseeable: dict[int, str]) -> AuditReport:
    """Put a watch into the file's rows, stamps and names. `foreseeable` columns are no secret."""
    tape, coverage, moment = watch.tape, watch.coverage, watch.tape.moment
    record, timeline = tape.record, tape.timeline
    inputs = [signal.name for signal in record.signals[record.columns(Role.WATERMARK)]]
    outputs = record.signals[record.columns(Role.OUTPUT)]
    names = [column.name for column in outputs]
    dead = [c.name for i, c in enumerate(outputs) if coverage.dead[i] or c.missing == record.rows]
    unchecked = [names[index] for index in _unchecked(watch)]
    alarms = [_alarm(tape, finding, names) for finding in watch.alarms]
    verified = max(record.rows - sum(span.rows for span in watch.spans) - watch.unread_rows, 0)
    verdict: Verdict = "unverified"
    if alarms:
        start = tape.position(watch.alarms[0].start)
        untested = [name for i, name in enumerate(names) if coverage.began.get(i, inf) > start]
        verdict, reason = "alarm", sentences.of_alarms(alarms, untested, len(names))
    elif foreseeable and foreseeable.keys() == set(tape.inputs):
        reason = sentences.of_no_secret(inputs[tape.inputs[0]], foreseeable[tape.inputs[0]])
    elif not (reason := next(_doubts(watch, verified, names), "")):
        left_out = [name for name in names if name in dead or name in unchecked]
        alone_from = moment(max(coverage.began.values())) if coverage.began else None
        verdict, unproved = "verified", min(unproved_samples(watch.guard)[0], record.rows)
        reason = sentences.of_clean_log(verified, left_out, len(names), alone_from, unproved)
    if timeline.spacing is None:
        reason = f"no clock was found or used, so a time gap would go unseen; {reason}"
    elif 2 * timeline.rows_per_tick > _MAX_BLIND_ROWS:  # a gap can take the rows of two stamps
        reason = f"the clock is so coarse that a long time gap could go unseen; {reason}"
    return AuditReport(
        verdict=verdict,
        reason=reason,
        rows=record.rows,
        verified_rows=verified,
        watching_from=None if watch.watching_from is None else moment(watch.watching_from),
        alarms=alarms,
        unverified=[
            Stretch(moment(span.first), moment(span.stop - 1), span.rows, _REASONS[span.kind])
            for span in watch.spans
        ],
        gaps=[Gap(moment(after - 1), moment(after), lost) for after, lost in timeline.gaps],
        watermark=inputs,
        outputs=names,
        time=None if record.stamps is None else record.stamps.name,
        dead_channels=dead,
        notes=[*record.notes, *timeline.notes, *_notes(watch, inputs, names, foreseeable)],
        _trace=watch.trace,
        unchecked_channels=unchecked,
    )
