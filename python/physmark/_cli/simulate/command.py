"""`physmark simulate`: learn, attack and detect on the user's own model."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Literal

import numpy as np
from tqdm import tqdm

from physmark._arguments import Array, checked_positive
from physmark._cli import model_study
from physmark._cli.options import (
    HOLD_HELP,
    TARGET_HELP,
    add_study_options,
    amplitudes,
    hold,
    steps_and_seed,
)
from physmark._cli.output import prepare_folder, save_figure
from physmark._cli.simulate import report, step_test
from physmark._cli.simulate.model_file import ModelFile, read_model
from physmark._cli.simulate.scaling import Scaled, is_unstable, scaled_system
from physmark._cli.simulate.step_test_file import is_step_test
from physmark._design.watermark import design
from physmark._model.closed_loop import ClosedLoop
from physmark._model.open_loop import System
from physmark._model.systems import sample
from physmark._online.detector import Detector
from physmark._online.guard import Guard
from physmark._online.learner import Learner
from physmark._text import printable

_PAPERS_ORDER = 6  # above this, the paper's fits to lightly damped plants are often unstable
_PAPERS_REFIT_EVERY = 100
_MOST_STEPS = 5_000_000
_AMPLITUDE_AS_BUDGET = "                  It is what that amplitude costs at a hold of 1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add = parser.add_argument
    add(
        "model",
        metavar="MODEL",
        type=Path,
        help="a .npz, .mat or .json file with A, B, C, and optionally Q and R; or a .json "
        "file with a step test, for which --target-delay is in seconds and needs no --amplitude",
    )
    add(
        "--matrices",
        metavar="NAMES",
        help="the file's names for A, B, C and optionally D, such as Ad,Bd,Cd; write plant.A for a "
        "field of one of several structs",
    )
    add("--dt", metavar="S", type=float, help="the model is continuous: sample it at this period")
    add(
        "--budget",
        help="the cost that the watermark may add: a share of the base cost, or a number in "
        "the scaled units (default: 5%%)",
    )
    add(
        "--amplitude",
        metavar="A",
        type=amplitudes,
        help="in place of a budget: a bound on the guard's watermark in the model's own units, or "
        "one for each input, with commas; the detector and the learner get that watermark's cost "
        "at a hold of 1 as their budget",
    )
    add("--target-delay", metavar="N", type=amplitudes, help=TARGET_HELP)
    add("--hold", metavar="N", type=hold, help=HOLD_HELP)
    add(
        "--order",
        metavar="N",
        type=int,
        help="poles that the learner fits (default: it chooses; with --lags paper, the number of "
        "states, up to 6)",
    )
    add(
        "--lags",
        metavar="N",
        type=_parse_lags,
        default="auto",
        help="Markov parameters that it keeps; auto lets it choose, and paper runs the paper's "
        "algorithm (default: auto)",
    )
    add("--beta", type=float, default=1 / 3, help="how fast its exploration fades (default: 1/3)")
    add_study_options(parser)
    parser.set_defaults(usual_steps=parser.get_default("steps"), steps=None)
    parser.epilog = (
        "Without --steps, the learner's run is doubled while its own check finds too much noise in "
        f"the echo, up to {_MOST_STEPS:,} steps."
    )


def run(arguments: argparse.Namespace) -> int:
    """Run the three schemes on the model and print the report."""
    if is_step_test(arguments.model):
        return step_test.run(arguments)
    arguments.hold = 1 if arguments.hold is None else arguments.hold
    if arguments.amplitude is not None and arguments.budget is not None:
        raise ValueError("Give --amplitude or --budget, but not both.")
    if arguments.target_delay is not None and arguments.amplitude is None:
        raise ValueError("--target-delay needs --amplitude, the most that the guard may use.")
    amount, is_share = _parse_budget("5%" if arguments.budget is None else arguments.budget)
    may_run_longer = arguments.steps is None
    if may_run_longer:
        arguments.steps = arguments.usual_steps
    steps, seed = steps_and_seed(arguments)
    dt = None if arguments.dt is None else checked_positive("--dt", arguments.dt)
    model = read_model(arguments.model, arguments.matrices)
    # Their own checks, before the minutes that a large model takes to analyse.
    _make_learner(arguments, model, amount, None, seed)
    Guard(
        1 if arguments.target_delay is None else model.C.shape[0],
        model.B.shape[1],
        amplitude=arguments.amplitude or 1,
        hold=arguments.hold,
        target_delay=arguments.target_delay,
    )
    folder = prepare_folder(arguments.out)

    try:
        with np.errstate(over="raise"):
            system, input_units = _build_system(model, dt)
    except FloatingPointError:
        raise ValueError("The model's variances overflow a double: use smaller units.") from None
    costs = design(system, amount)
    base_cost = costs.base_cost
    budget = amount * base_cost if is_share else amount
    amplitude = None
    if arguments.amplitude is not None:
        amplitude = np.array(arguments.amplitude) / np.where(input_units > 0, input_units, np.inf)
        if not amplitude.any():
            raise ValueError("--amplitude is zero for every input that reaches an output.")
        budget = float(amplitude**2 @ np.diag(costs.cost_matrix))
    detector = Detector(system, budget)
    best = detector.design()
    with tqdm(total=2 * model_study.STAGES, leave=False, unit="stage") as bar:
        known = model_study.measure_detection(system, best, detector, seed)
        learning = model_study.study_learner(
            system,
            best,
            _make_learner(arguments, model, budget, model_study.learner_cost(system), seed),
            steps=steps,
            most_steps=_MOST_STEPS if may_run_longer and arguments.lags != "paper" else steps,
            seed=seed,
            on_stage=bar.update,
        )
        guarding = model_study.study_guard(
            system,
            budget,
            amplitude=amplitude,
            hold=arguments.hold,
            target_delay=arguments.target_delay,
            steps=steps,
            seed=seed,
            on_stage=bar.update,
        )

    name = printable(arguments.model.name)
    limit = "--budget" if amplitude is None else "--amplitude"
    sections = [
        [
            *_describe_model(name, model, system, dt),
            f"  Budget          {budget:.3g}, which is {100 * budget / base_cost:.3g}% of the base "
            f"cost of {base_cost:.3g}",
            *([] if amplitude is None else [_AMPLITUDE_AS_BUDGET]),
        ],
        report.describe_known(known, budget),
        report.describe_learner(learning, known, best, budget, limit),
        report.describe_guard(guarding, budget, limit, arguments.hold, input_units),
    ]
    print("\n\n".join("\n".join(lines) for lines in sections))
    figure = report.draw(name, best, known, learning, guarding)
    picture = save_figure(figure, folder / f"{arguments.model.stem}.png")
    print(f"\nRanges are 95% confidence intervals. Picture: {printable(str(picture))}")
    return 0


def _make_learner(
    arguments: argparse.Namespace, model: ModelFile, budget: float, cost: Array | None, seed: int
) -> Learner:
    sizes, order = (model.C.shape[0], model.B.shape[1]), arguments.order
    if arguments.lags == "paper":
        return Learner.paper(
            *sizes,
            order=min(model.A.shape[0], _PAPERS_ORDER) if order is None else order,
            budget=budget,
            cost=cost,
            beta=arguments.beta,
            refit_every=_PAPERS_REFIT_EVERY,
            seed=seed,
        )
    lags = None if arguments.lags == "auto" else arguments.lags
    return Learner(
        *sizes, budget=budget, cost=cost, order=order, lags=lags, beta=arguments.beta, seed=seed
    )


def _parse_lags(text: str) -> int | Literal["auto", "paper"]:
    if text == "auto":
        return "auto"
    try:
        return "paper" if text == "paper" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"is {text!r}, but must be a whole number, 'auto' or 'paper'"
        ) from None


def _parse_budget(text: str) -> tuple[float, bool]:
    """Return the amount, and whether it is a share of the base cost."""
    is_share = text.strip().endswith("%")
    try:
        amount = float(text.strip().removesuffix("%"))
    except ValueError:
        amount = math.nan
    if not 0 < amount < math.inf:
        raise ValueError(f"--budget is {text!r}, but must be positive, such as 5% or 0.2.")
    return amount / 100 if is_share else amount, is_share


def _build_system(model: ModelFile, dt: float | None) -> Scaled:
    if dt is not None:
        return scaled_system(*sample(model.A, model.B, dt), model.C, model.Q, model.R, dt)
    if model.period == 0:
        raise ValueError("The file says that the model is continuous, so it needs --dt.")
    try:
        return scaled_system(model.A, model.B, model.C, model.Q, model.R, model.period or 1.0)
    except ValueError as error:
        if model.period is None and is_unstable(model.A):
            hint = "the model was read as discrete, so give --dt if it is continuous"
            raise ValueError(f"{str(error).rstrip('.')}; {hint}.") from None
        raise


def _describe_model(name: str, model: ModelFile, system: System, dt: float | None) -> list[str]:
    if dt is not None:
        time = f"continuous, sampled every {dt:g} s"
        if model.period:
            time += f"; --dt overrides the file, which calls it discrete at {model.period:g} s"
    elif model.period:
        time = f"discrete, with a period of {model.period:g} s"
    else:
        time = "read as discrete (give --dt if it is continuous)"
    process = (
        "white noise at the inputs, an equal share from each"
        if model.Q is None
        else "from the file"
    )
    sensors = "a tenth of each output's standard deviation" if model.R is None else "from the file"
    lines = [
        f"{name}: states {model.A.shape[0]}, outputs {system.n_outputs}, inputs {system.n_inputs}",
        f"  Time            {time}",
        f"  Process noise   {process}",
        f"  Sensor noise    {sensors}",
        "  Cost            the sum of the squared outputs and inputs, each scaled to size one",
    ]
    if isinstance(system, ClosedLoop):
        lines.append("  Control         the model is unstable, so it runs under an LQG controller")
    return lines
