"""Only an alarm exits with 1."""

import importlib

import pytest

from physmark._cli.main import COMMANDS, main


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("stage", ["add_arguments", "run"])
def test_an_unexpected_exception_has_an_exit_code_of_its_own(monkeypatch, capsys, command, stage):
    def fail(_):
        raise KeyError("lost")

    module = importlib.import_module(f"physmark._cli.{command}")
    monkeypatch.setattr(module, "add_arguments", lambda parser: None)
    monkeypatch.setattr(module, stage, fail)
    assert main([command]) == 70
    assert "unexpected error (KeyError: 'lost')" in capsys.readouterr().err.splitlines()[-1]
