"""The FMU's zip file: the package's binary, a model description, and the guard as a resource."""

from __future__ import annotations

import hashlib
import io
import uuid
import zipfile
from pathlib import Path

from physmark._backend import core
from physmark._cli.fmu.model_description import model_description
from physmark._online.guard import Guard

_REGULAR_FILE = 0o100644 << 16  # as a zip entry's attributes


def fmu_archive(guard: Guard, period: float, summary: str, all_signals: bool = False) -> bytes:
    """Return the FMU. The same arguments give the same bytes, since it holds no secret or date."""
    checkpoint = guard._checkpoint_bytes()
    fingerprint = hashlib.sha256(checkpoint + repr(period).encode()).digest()
    guid = f"{{{uuid.UUID(bytes=fingerprint[:16])}}}"
    files = {
        "modelDescription.xml": model_description(guard, period, guid, summary, all_signals),
        # cpp/bindings/fmi/resources.cpp reads these two.
        "resources/guard": checkpoint,
        "resources/unit.txt": f"{guid}\n{period!r}\n".encode(),
        **_shipped_files(),
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)
            entry.external_attr = _REGULAR_FILE
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def _shipped_files() -> dict[str, bytes]:
    """The binary and its licences, by their names in the FMU."""
    # Beside the core, which in an editable install is not beside this file.
    folder = Path(core.__file__).parent / "_fmu_files"
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    if not any(folder / "binaries" in file.parents for file in files):
        raise ImportError(f"The FMU's binary is missing from {folder}. Install physmark again.")
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
