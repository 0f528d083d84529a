"""Prints one compile command for each source file of the given build directories.

clang-tidy would otherwise check a file once for every target that has it. The last command wins,
which for the core is that of the AVX2 module. So only the files that Linux lacks are checked
as they are compiled for Windows.
"""

import json
import sys
from pathlib import Path

commands = {
    entry["file"]: entry
    for directory in sys.argv[1:]
    for entry in json.loads(Path(directory, "compile_commands.json").read_text(encoding="utf-8"))
}
for entry in commands.values():
    for gcc_only in (" -fno-keep-inline-dllexport", " -fvect-cost-model=very-cheap"):
        entry["command"] = entry["command"].replace(gcc_only, "")
json.dump(list(commands.values()), sys.stdout)
