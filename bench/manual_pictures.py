"""Draw docs/attack.png and docs/disturbance.png: python -m bench.manual_pictures."""

from bench import ROOT
from bench.protection.disturbance import draw_delay_against_disturbance
from physmark import Plant
from physmark._cli.demo.picture import draw_attack
from physmark._cli.demo.runs import run_guard

SEED = 0  # the demo's default, so that the picture shows the run that it reports
DOTS_PER_INCH = 110


def main() -> None:
    tank = Plant.quadruple_tank()
    figures = {
        "attack.png": draw_attack(run_guard(tank, SEED), tank.dt),
        "disturbance.png": draw_delay_against_disturbance(),
    }
    for name, figure in figures.items():
        figure.savefig(ROOT / "docs" / name, dpi=DOTS_PER_INCH)
        print(ROOT / "docs" / name)


if __name__ == "__main__":
    main()
