"""Running a program of the bare-metal build under QEMU."""

import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PRESET = "cortex-m7"
BUILD = ROOT / "build" / PRESET


def emulator_command(program: Path, *arguments: object) -> list[str]:
    """The emulator of cmake/cortex-m7.cmake. The program sees the working directory's files."""
    board = "-machine", "mps2-an500", "-display", "none", "-nic", "user,restrict=on"
    line = " ".join(map(str, arguments))
    run = "-semihosting", "-icount", "shift=5", "-kernel", str(program), "-append", line
    return ["qemu-system-arm", *board, *run]


def flash_and_variables(program: Path) -> tuple[int, int]:
    """The bytes that a firmware takes of the flash, and of the RAM before it has a heap."""
    report = subprocess.check_output(["arm-none-eabi-size", program], text=True)
    code, initialised, zeroed = map(int, report.splitlines()[1].split()[:3])
    return code + initialised, initialised + zeroed
