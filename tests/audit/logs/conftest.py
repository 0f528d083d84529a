import pytest

import physmark


@pytest.fixture
def audit(tmp_path):
    """Audit a log of a valve and a temperature. Text and lists of lines are saved as a file."""

    def run(log, **options):
        if isinstance(log, str | list):
            path = tmp_path / "log.txt"
            path.write_bytes(("\n".join(log) + "\n" if isinstance(log, list) else log).encode())
            log = path
        return physmark.audit(log, **{"watermark": "valve", "outputs": "temp", **options})

    return run
