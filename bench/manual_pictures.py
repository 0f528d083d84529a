"""Draw the README's picture, docs/attack.png: python -m bench.manual_pictures."""

from bench import ROOT
from physmark import Plant
from physmark._cli.demo.picture import draw_attack
from physmark._cli.demo.runs import run_guard

PICTURE = ROOT / "docs" / "attack.png"
SEED = 0  # the demo's default, so that the picture shows the run that it reports
DOTS_PER_INCH = 110


def main() -> None:
    tank = Plant.quadruple_tank()
    draw_attack(run_guard(tank, SEED), tank.dt).savefig(PICTURE, dpi=DOTS_PER_INCH)
    print(PICTURE)


if __name__ == "__main__":
    main()
