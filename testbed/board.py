"""Running a program of the bare-metal build under QEMU."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PRESET = "cortex-m7"


def emulator_command(program: Path, *arguments: object) -> list[str]:
    """The emulator of cmake/cortex-m7.cmake. The program sees the working directory's files."""
    board = "-machine", "mps2-an500", "-display", "none", "-nic", "user,restrict=on"
    line = " ".join(map(str, arguments))
    run = "-semihosting", "-icount", "shift=5", "-kernel", str(program), "-append", line
    return ["qemu-system-arm", *board, *run]
