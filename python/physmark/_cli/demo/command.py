"""``physmark demo``: learn, attack and detect on the quadruple tank."""

from __future__ import annotations

import argparse
import datetime as dt
import shlex
import textwrap
from pathlib import Path

from physmark._audit.run import audit
from physmark._cli.demo import runs
from physmark._cli.demo.picture import draw_demo
from physmark._cli.demo.runs import GuardRun, LearnerRun
from physmark._cli.output import DEFAULT_FOLDER, prepare_folder, save_figure, write_new
from physmark._model.plant import Plant
from physmark._text import printable

_LOG_START = dt.datetime(2024, 5, 6, 8, 0)
_LOG_HEADER = "time,watermark_1,watermark_2,level_1,level_2"
_REPORT_WIDTH = 88


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help=f"write the picture here (default: {DEFAULT_FOLDER}), with a log to try audit on",
    )
    parser.add_argument("--seed", type=int, default=0, help="for all the noise (default: 0)")


def _learner_report(run: LearnerRun) -> str:
    return (
        f"The learner, told only a budget of {runs.LEARNER_BUDGET:g} V², ran for "
        f"{run.steps[-1]:,} steps and paid {run.spend / runs.LEARNER_BUDGET:.2f} times that. Its "
        f"watermark then had {run.efficiency[-1]:.1%} of the efficiency of the best one. Under a "
        f"replay its test flagged {run.detection_rate:.0%} of single readings, against "
        f"{run.false_alarm_rate:.0%} of true ones."
    )


def _guard_report(run: GuardRun, period: float) -> str:
    start = runs.ATTACK_STEP
    watching = (
        "never began watching"
        if run.watching_step is None
        else f"began watching at step {run.watching_step:,}"
    )
    text = (
        f"The guard, with no model, added ±{runs.AMPLITUDE} V to each pump of the controlled "
        f"tank and {watching}. At step {runs.SETPOINT_STEP:,} level 1's set point rose by "
        f"{runs.SETPOINT_RISE:g} cm, and from step {runs.MANUAL_STEPS.start:,} to "
        f"{runs.MANUAL_STEPS.stop:,} the pumps were in manual, with the guard paused. "
        f"From step {start:,} an attacker replayed level 1 to the "
        "controller, left level 2 live, and turned up pump 1. "
    )
    if run.alarm_step is None:
        return text + "The guard raised no alarm."
    if run.alarm_step < start:
        return text + f"The guard had raised a false alarm at step {run.alarm_step:,}."
    delay = run.alarm_step - start + 1
    error = abs(run.true_levels - run.seen_levels)[:, runs.REPLAYED]
    return text + (
        f"The guard raised the alarm after {delay} false readings ({delay * period:.0f} s), with "
        f"no false alarm before, and suspected {run.suspects}. The level shown for tank 1 was "
        f"then {error[run.alarm_step]:.1f} cm off; left alone, it ended {error[-1]:.1f} cm off."
    )


def _audit_report(run: GuardRun, period: float) -> str:
    alarms = audit(watermark=run.watermark, outputs=run.seen_levels).alarms
    for alarm in alarms:
        if alarm.source:
            shown, recorded = (
                f"{_LOG_START + dt.timedelta(seconds=place.sample * period):%H:%M:%S}"
                for place in (alarm.attack_start, alarm.source)
            )
            return (
                f"An audit of the log proves the replay and dates it. The readings shown from "
                f"{shown} were recorded from {recorded}, "
                f"{alarm.attack_start.sample - alarm.source.sample:,} steps before."
            )
    return "An audit of the log could not date the replay."


def _log(run: GuardRun, period: float) -> bytes:
    """Return what a historian would have recorded: the watermark, and the levels as seen."""
    lines = [_LOG_HEADER]
    for step, (watermark, levels) in enumerate(zip(run.watermark, run.seen_levels, strict=True)):
        time = _LOG_START + dt.timedelta(seconds=step * period)
        lines.append(",".join([str(time), *(f"{value:.4f}" for value in (*watermark, *levels))]))
    return "\n".join([*lines, ""]).encode()


def run(arguments: argparse.Namespace) -> int:
    """Run the demonstration, print its report and save its picture."""
    folder = prepare_folder(arguments.out or DEFAULT_FOLDER)
    tank = Plant.quadruple_tank()
    learner = runs.run_learner(tank, arguments.seed)
    guard = runs.run_guard(tank, arguments.seed)

    print(f"The quadruple tank: two pumps, two level sensors, a step every {tank.dt:g} s.\n")
    for paragraph in (_learner_report(learner), _guard_report(guard, tank.dt)):
        print(textwrap.fill(paragraph, _REPORT_WIDTH), end="\n\n")
    picture = save_figure(draw_demo(learner, guard, tank.dt), folder / "demo.png")
    print(f"Picture: {printable(picture)}")
    if arguments.out is not None:
        log = write_new(folder / "demo_log.csv", _log(guard, tank.dt))
        print(f"Log: {printable(log)}\nTo audit it (this needs the logs extra):")
        words = [
            "physmark",
            "audit",
            str(log),
            "--watermark",
            "watermark_*",
            "--outputs",
            "level_*",
        ]
        print(f"  {printable(shlex.join(words))}")
    print(f"\n{textwrap.fill(_audit_report(guard, tank.dt), _REPORT_WIDTH)}")
    return 0
