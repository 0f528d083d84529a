import shutil

import pytest

from physmark._run.certificates import make_certificate


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for party in ("guard", "plc", "stranger"):
        make_certificate(folder, party)
    return folder


@pytest.fixture
def folder(certificates, tmp_path):
    """A folder of the test's own, with NAME.der and NAME.pem for guard, plc and stranger."""
    return shutil.copytree(certificates, tmp_path / "plant")
