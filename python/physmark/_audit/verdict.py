"""Decides whether a log without an alarm may be called clean, and assembles the report."""

from __future__ import annotations

from collections.abc import Callable

from physmark._audit.causes import Finding
from physmark._audit.coverage import unproved_samples, wholly_unproved_samples
from physmark._audit.findings import Alarm, Gap, Moment, Stretch
from physmark._audit.logs.roles import Role
from physmark._audit.report import AuditReport, Verdict
from physmark._audit.sentences import (
    alarm_sentence,
    cause_sentence,
    clock_caveat,
    no_secret_sentence,
    verified_sentence,
)
from physmark._audit.watch import Span, Watch
from physmark._online.status import Status
from physmark._text import counted

# A clean verdict must rest on this share of the log, and on this many rows at the least.
_MIN_WATCHED_SHARE = 0.25
_MIN_WATCHED_ROWS = 100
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
    Status.LEARNING: "the guard had not yet learned the plant",
    Status.UNVERIFIED: "readings were missing, or the watermark could not be confirmed in them",
    Status.ALARM: "the readings had stopped following the watermark",
}
_SET_ASIDE = (
    "the echo seemed to be lost, but the readings are neither copied nor frozen, and the error of "
    "the guard's model could explain it, since the excitation is not white and steady"
)


def _reason(span: Span) -> str:
    return _SET_ASIDE if span.set_aside else _REASONS[span.status]


def _doubt(watch: Watch, verified: int, moment: Callable[[int], Moment]) -> str | None:
    """Return why the log cannot be called clean, if there is a reason."""
    timeline, hold = watch.feed.timeline, watch.feed.hold
    if not len(watch.feed.excitation.varying):
        return "the watermark does not vary, so the readings have no excitation to follow."
    if watch.watching_from is None:
        return (
            "no clear echo of the watermark was found in the readings. The log is too short, has "
            "too little excitation, or was false from the start."
        )
    if first := next((span for span in watch.spans if span.set_aside), None):
        return f"at {moment(first.first)} {_SET_ASIDE}."
    if verified < max(_MIN_WATCHED_ROWS, _MIN_WATCHED_SHARE * watch.rows):
        return f"only {verified:,} of {counted(watch.rows, 'row')} were watched."
    blind = [span for span in watch.spans if span.status != Status.LEARNING]
    if blind and blind[-1].last == watch.rows - 1 and blind[-1].rows > _MAX_BLIND_TAIL * hold:
        return f"the newest {counted(blind[-1].rows, 'row')} could not be checked."
    longest = max((span.rows for span in blind), default=0)
    if longest > _MAX_BLIND_ROWS * hold or watch.longest_outage > _MAX_BLIND_ROWS:
        rows = max(longest, watch.longest_outage)
        return f"a stretch of {counted(rows, 'row')} could not be checked."
    if timeline.longest_gap > _MAX_BLIND_ROWS:
        return f"a time gap of about {counted(timeline.longest_gap, 'sample')} hides what happened."
    unseen = sum(span.rows for span in blind) + watch.unread_rows + timeline.missing_samples
    if unseen > _MAX_BLIND_SHARE * (unseen + verified):
        return f"{counted(unseen, 'sample')} in all were missing or could not be checked."
    if watch.guard.status == Status.WATCHING:
        if watch.guard.score > _SUSPICIOUS_SCORE * watch.guard.threshold:
            return "evidence of false readings was building up when the log ended."
        if watch.guard.expected_delay > verified:
            return (
                "there is too little excitation: a replay would take about "
                f"{watch.guard.expected_delay:,.0f} rows to catch, and {verified:,} were watched."
            )
    return None


def _proof_doubt(watch: Watch, verified: int) -> str | None:
    """Return why too few of the watched rows were proved live, if they were."""
    unproved = wholly_unproved_samples(watch.guard) + watch.unproved_in_lapses
    if unproved >= verified:
        return f"none of the {verified:,} watched rows was proved live before the log ended."
    if unproved > _MAX_UNPROVED_SHARE * verified:
        return f"about {unproved:,} of the {verified:,} watched rows had not been proved live."
    return None


def _output_doubt(watch: Watch, names: list[str], moment: Callable[[int], Moment]) -> str | None:
    """Return why one output cannot be called clean, though the guard watched the log."""
    for index, (first, rows) in sorted(watch.silences.longest.items()):
        if rows > _MAX_BLIND_ROWS:
            return f"{names[index]!r} was missing or frozen from {moment(first)}."
    worst = int(watch.coverage.lapsed_rows.argmax())
    rows = int(watch.coverage.lapsed_rows[worst])
    if rows > max(_MAX_BLIND_ROWS * watch.feed.hold, _MAX_BLIND_SHARE * watch.rows):
        return f"{names[worst]!r} could not be checked for {counted(rows, 'row')} in all."
    return None


def _output_notes(watch: Watch, names: list[str], moment: Callable[[int], Moment]) -> list[str]:
    """Say where the outputs were checked less than the watched rows suggest."""
    notes = [
        f"Column {names[index]!r} was missing or frozen from {moment(first)}, "
        f"for at least {counted(rows, 'row')}."
        for index, (first, rows) in sorted(watch.silences.longest.items())
    ]
    # After an alarm, sound outputs lapse too while they prove themselves anew.
    if not watch.alarms:
        notes += [
            f"Column {names[index]!r} could not be verified for {counted(rows, 'row')} "
            "in which others could."
            for index, rows in enumerate(watch.coverage.lapsed_rows.tolist())
            if rows > _MAX_BLIND_ROWS and index not in watch.silences.longest
        ]
    began = watch.coverage.began
    usual = _LATE_START * min(began.values(), default=0)
    if late := [f"{names[i]!r} from {moment(at)}" for i, at in sorted(began.items()) if at > usual]:
        notes.append(
            "Some outputs were checked on their own only late, and could have been false before: "
            f"{', '.join(late)}."
        )
    if watch.unproved_before_lapse:
        notes.append(
            f"Up to {counted(watch.unproved_before_lapse, 'row')} before a stretch that could not "
            "be confirmed count as watched, but had not yet been proved live."
        )
    return notes


def _excitation_notes(watch: Watch, names: list[str], foreseeable: dict[int, str]) -> list[str]:
    notes = [
        f"Watermark column {names[i]!r} {foreseeable.get(i, 'does not vary')}, and was left out."
        for i, amplitude in enumerate(watch.feed.excitation.amplitude)
        if amplitude == 0
    ]
    if watch.feed.hold > 1:
        notes.append(
            "The excitation is held or oversampled, so the audit used a hold of "
            f"{watch.feed.hold:,}: it tested the means of that many rows."
        )
    return notes


def _unchecked(watch: Watch) -> list[int]:
    """Return the outputs that had no test of their own, or no proof since that test began."""
    untested = watch.coverage.untested(watch.rows)
    if watch.alarms or watch.feed.n_outputs == 1:
        return untested
    return [
        index
        for index, channel in enumerate(watch.guard.channels)
        if index in untested
        or (
            channel.status == Status.WATCHING
            and channel.proof_age >= watch.rows - watch.coverage.began[index]
        )
    ]


def make_report(watch: Watch, foreseeable: dict[int, str]) -> AuditReport:
    """Put a finished watch into the file's terms: its rows, stamps and column names.

    `foreseeable` has the watermark's columns that are no secret.
    """
    record, timeline = watch.feed.record, watch.feed.timeline

    def moment(position: int) -> Moment:
        row = timeline.row(position)
        return Moment(row, record.timestamp(row))

    def alarm(finding: Finding) -> Alarm:
        at, start = (moment(watch.tape.position(step)) for step in (finding.step, finding.start))
        replay = finding.cause == "replay"
        source = moment(watch.tape.position(finding.start - finding.lag)) if replay else None
        suspects = [names[index] for index in finding.suspects]
        why = finding.cause, cause_sentence(finding, start, source)
        return Alarm(
            at.sample, at.timestamp, start, suspects, *why, source, finding.chance, finding.gain
        )

    inputs = [signal.name for signal in record.signals[record.columns(Role.WATERMARK)]]
    outputs = record.signals[record.columns(Role.OUTPUT)]
    names = [column.name for column in outputs]
    coverage = watch.coverage
    dead = [
        column.name
        for index, column in enumerate(outputs)
        if index in watch.silences.dead
        or coverage.went_missing[index]
        or column.missing == record.rows
    ]
    unchecked = [names[index] for index in _unchecked(watch)]
    alarms = [alarm(finding) for finding in watch.alarms]
    verified = max(record.rows - sum(span.rows for span in watch.spans) - watch.unread_rows, 0)
    verdict: Verdict
    if alarms:
        untested = [
            names[index] for index in coverage.untested(watch.tape.position(watch.alarms[0].start))
        ]
        verdict, reason = "alarm", alarm_sentence(alarms, untested, len(names))
    elif foreseeable and foreseeable.keys() == set(watch.feed.excitation.varying.tolist()):
        verdict, reason = (
            "unverified",
            no_secret_sentence({inputs[i]: foreseeable[i] for i in foreseeable}),
        )
    elif (
        doubt := _doubt(watch, verified, moment)
        or _output_doubt(watch, names, moment)
        or _proof_doubt(watch, verified)
    ):
        verdict, reason = "unverified", doubt
    else:
        left_out = [name for name in names if name in dead or name in unchecked]
        alone_from = moment(max(coverage.began.values())) if coverage.began else None
        unproved = min(unproved_samples(watch.guard), record.rows)
        verdict = "verified"
        reason = verified_sentence(verified, left_out, len(names), alone_from, unproved)
    # A gap can take nearly all the rows of two neighbouring stamps.
    too_coarse = 2 * timeline.rows_per_tick > _MAX_BLIND_ROWS
    caveat = clock_caveat(timeline.spacing is not None, too_coarse)
    notes = _excitation_notes(watch, inputs, foreseeable) + _output_notes(watch, names, moment)
    return AuditReport(
        verdict=verdict,
        reason=caveat + reason,
        rows=record.rows,
        verified_rows=verified,
        watching_from=None if watch.watching_from is None else moment(watch.watching_from),
        alarms=alarms,
        unverified=[
            Stretch(moment(span.first), moment(span.last), span.rows, _reason(span))
            for span in watch.spans
        ],
        gaps=[Gap(moment(after - 1), moment(after), lost) for after, lost in timeline.gaps],
        watermark=inputs,
        outputs=names,
        time=None if record.stamps is None else record.stamps.name,
        dead_channels=dead,
        notes=record.notes + timeline.notes + notes,
        _trace=watch.trace,
        unchecked_channels=unchecked,
    )
