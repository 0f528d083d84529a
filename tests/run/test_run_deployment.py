"""The systemd unit and the alert rules."""

import re
import shutil
import sys
from pathlib import Path

import pytest

from physmark._run.connection import REFUSAL_PAUSE
from tests.support.programs import ROOT, run

EXAMPLES = ROOT / "examples" / "opcua"


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool (prometheus) is not installed")
def test_the_alert_rules_are_valid_and_fire_when_they_should():
    assert "SUCCESS" in run("promtool", "check", "rules", EXAMPLES / "alerts.yml")
    assert "SUCCESS" in run(
        "promtool", "test", "rules", Path(__file__).with_name("alerts_test.yml")
    )


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = (EXAMPLES / "physmark.service").read_text(encoding="utf-8")
    path = tmp_path / "physmark.service"
    path.write_text(unit.replace("/opt/physmark/bin/physmark", sys.executable), encoding="utf-8")
    assert "physmark.service" not in run("systemd-analyze", "verify", path)


def test_the_unit_waits_as_long_after_a_refused_login_as_the_program_does():
    unit = (EXAMPLES / "physmark.service").read_text(encoding="utf-8")
    assert float(re.search(r"^RestartSec=(\d+)$", unit, re.MULTILINE)[1]) >= REFUSAL_PAUSE
