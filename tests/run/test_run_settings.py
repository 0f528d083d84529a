"""The settings file, and the certificates that it names."""

import inspect
import os
import unicodedata

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

import physmark
from physmark._cli.main import main
from physmark._run.certificates import load_credentials
from physmark._run.guard_options import GUARD_OPTIONS
from physmark._run.settings import read_settings
from testbed.opcua_plc import LOOP, SERVER, settings_from, write_settings
from tests.support.manual import blocks
from tests.support.programs import ROOT

SECRET = "tr0ub4dor"


def test_every_option_of_the_guard_has_a_key_and_is_in_the_manual():
    from_the_nodes = {"n_outputs", "n_inputs", "n_setpoints", "names"}
    keywords = set(inspect.signature(physmark.Guard).parameters)
    assert keywords - from_the_nodes - {"seed"} == set(GUARD_OPTIONS)
    manual = (ROOT / "docs" / "opcua.md").read_text(encoding="utf-8")
    assert [key for key in GUARD_OPTIONS if f"`{key}`" not in manual] == []


def test_seconds_become_steps(tmp_path):
    text = SERVER + LOOP.replace("0.5", "0.1") + "hold = 0.3\nfalse_alarm_period = 86400"
    guard = settings_from(tmp_path, text + "\ntarget_delay = [60, inf]").loops[0].new_guard()
    assert guard.target_delay.tolist() == pytest.approx([600, float("inf")])
    assert guard.hold == 3
    assert guard.false_alarm_period == pytest.approx(864_000)
    assert guard.names == ("level", "outflow")


@pytest.mark.parametrize(("seconds", "steps"), [(0, 0), (0.3, 3), (0.31, 4), (50, 500)])
def test_the_longest_dead_time_is_rounded_up_to_steps(tmp_path, seconds, steps):
    text = SERVER + LOOP.replace("0.5", "0.1") + f"max_dead_time = {seconds}"
    assert settings_from(tmp_path, text).loops[0].guard_options["max_dead_time"] == steps


@pytest.mark.parametrize("name", ["Re\u0301servoir", "Réservoir", "टंकी", "ถังน้ำ", "Bơm nước 1"])
def test_a_name_may_have_accents_and_is_the_same_however_they_were_typed(tmp_path, name):
    composed, apart = (unicodedata.normalize(form, name) for form in ("NFC", "NFD"))
    text = LOOP.replace("tank", name).replace("outflow", f'"{apart}"')
    (loop,) = settings_from(tmp_path, SERVER + text + f'required = ["{composed}"]').loops
    assert (loop.name, loop.new_guard().required) == (composed, (1,))
    with pytest.raises(ValueError, match="same name"):
        settings_from(tmp_path, SERVER + text + LOOP.replace("tank", apart))


def test_the_example_and_the_manuals_file_are_valid(tmp_path, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", SECRET)
    example = read_settings(ROOT / "examples" / "opcua" / "plant.toml")
    assert [len(loop.nodes) for loop in example.loops] == [8, 15]
    assert example.loops[0].status.id.Identifier == '"FIC101"."Status"'
    assert example.metrics_endpoint == ("127.0.0.1", 9464)
    first = next(code for kind, code, _ in blocks(ROOT / "docs" / "opcua.md") if kind == "toml")
    assert settings_from(tmp_path, first).loops[0].sensors == ["level"]


def test_nodes_of_one_name_in_two_namespaces_are_two_nodes(tmp_path):
    loops = [LOOP.replace("tank", name).replace("ns=2", f"nsu=urn:{name}") for name in "ab"]
    assert len(settings_from(tmp_path, SERVER + "".join(loops)).loops) == 2


def test_paths_are_relative_to_the_file_and_the_port_has_a_default(tmp_path, monkeypatch):
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    settings = settings_from(tmp_path, "\ufeff" + SERVER.replace(":4840", "/path") + LOOP)
    assert settings.server.url == "opc.tcp://127.0.0.1:4840/path"
    assert settings.server.certificate == tmp_path / "guard.der"
    assert settings.checkpoint_folder == tmp_path / "plant-checkpoints"
    assert settings.metrics_endpoint is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LOOP + "amplitdue = 1", "loop 'tank': the key 'amplitdue' is unknown.*'amplitude'"),
        (LOOP + "set_points = []", "loop 'tank'.*nearest is 'setpoints'"),
        (LOOP.replace("[[loop]]", "[[loops]]"), "'loops' is unknown.*'loop'"),
        (LOOP.replace("[[loop]]", "[loop]"), "double brackets"),
        (LOOP.replace('name = "tank"', ""), "loop 1: the key 'name' is missing"),
        (LOOP.replace('"tank"', '"../tank"'), "name must start with"),
        (LOOP.replace("0.5", '"0.5"'), "loop 'tank': period must be a positive number"),
        (LOOP.replace("0.5", "nan"), "period must be a positive number"),
        (LOOP.replace("= 2\n", "= true\n"), "loop 'tank': amplitude must hold only numbers"),
        (LOOP.replace("= 2\n", "= -2\n"), "loop 'tank': .*amplitude"),
        (LOOP.replace("ns=2;s=Level", "Level"), "readings.level has 'Level', which is not a node"),
        (LOOP.replace("ns=2;s=Level", "ns=99999;i=1"), "not a node"),
        (LOOP + "hold = 0.7", "hold must be .* whole number of periods"),
        (LOOP + "seed = 1", "remove seed"),
        (LOOP + "gain_range = 2", "loop 'tank': gain_range .* must be"),
        (LOOP + "max_dead_time = 251", "max_dead_time must be .* from 0 to 250"),
        (LOOP + "record_steps = 1e12", "record_steps must be a whole number"),
        (LOOP + "[records]\nmegabytes = 0", "megabytes must be a positive number"),
        (LOOP + 'accept_readable_watermark = "false"', "must be true or false"),
        (LOOP.replace("s=Level", 's="Tank"."Level"'), "not valid TOML.*single quotes"),
        ('password_file = "C:\\plant\\password"' + LOOP, "not valid TOML.*single quotes"),
        (LOOP.replace("period =", "period\u00a0="), "NO-BREAK SPACE"),
        (LOOP.replace('"tank"', "“tank”"), "LEFT DOUBLE QUOTATION MARK"),
        (LOOP.replace("level =", "höhe ="), "O WITH DIAERESIS can stand only in quotes"),
        (LOOP + "limits = [0, 1]", "limits and command together"),
        (LOOP + 'manual = ["i=1", "i=2"]', "nodes in manual is 2, not 1"),
        (LOOP + LOOP.replace("tank", "Tank"), "same name"),
        (LOOP + LOOP.replace("tank", "other"), "watermarks of loop 'tank' and .* 'other'"),
        (LOOP.replace("s=Level", "s=Watermark"), "both readings.level .* and watermarks"),
        ('security_policy = "None"' + LOOP, "always signed and encrypted"),
        ('user = "guard"' + LOOP, "together with password_env"),
        (LOOP + "[metrics]\nport = 1e3", r"\[metrics\]: port must be a whole number"),
        (LOOP + "period = 1\n", "not valid TOML.*line"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        settings_from(tmp_path, SERVER + text)


@pytest.mark.parametrize(
    "server",
    [
        SERVER.replace("//", f"//guard:{SECRET}@"),
        SERVER.replace("127.0.0.1:4840", f"guard:{SECRET}"),
        SERVER + f'user = "guard"\npassword = "{SECRET}"',
        SERVER + f'user = "guard"\npassword = {SECRET}',
        SERVER + f'user = "guard"\npassword_env = "{SECRET}"',
        SERVER + f'user = "guard"\npassword_file = "{SECRET}"',
    ],
)
def test_a_misplaced_password_is_refused_and_not_repeated(tmp_path, server, capsys):
    assert main(["run", str(write_settings(tmp_path, server + LOOP)), "--check"]) == 2
    assert SECRET not in "".join(capsys.readouterr())


def test_passwords_come_from_a_file_or_the_environment_and_stay_out_of_repr(folder, monkeypatch):
    key = serialization.load_pem_private_key((folder / "guard.pem").read_bytes(), None)
    locked = serialization.BestAvailableEncryption(SECRET.encode())
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (folder / "guard.pem").write_bytes(key.private_bytes(*form, locked))
    with pytest.raises(ValueError, match="key_password_env"):
        load_credentials(settings_from(folder, SERVER + LOOP).server)

    (folder / "password").write_bytes(f" {SECRET}\r\n".encode())
    monkeypatch.setenv("KEY", SECRET)
    login = 'user = "guard"\npassword_file = "password"\nkey_password_env = "KEY"'
    settings = settings_from(folder, SERVER + login + LOOP)
    assert settings.server.password == f" {SECRET}"
    assert load_credentials(settings.server).private_key.public_key() == key.public_key()
    assert SECRET not in repr(settings)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("guard.pem", "stranger.pem", "is not the key of"),
        ("plc.der", "plc.pem", "is not a certificate"),
        ("guard.der", "none.der", "--make-certificate"),
    ],
)
def test_a_wrong_certificate_file_is_named(folder, right, wrong, message):
    with pytest.raises(ValueError, match=f"{wrong}.*{message}"):
        load_credentials(settings_from(folder, SERVER.replace(right, wrong) + LOOP).server)


def test_the_certificate_is_as_part_6_asks_and_is_never_replaced(tmp_path):
    words = ["run", "--make-certificate", "--out", str(tmp_path)]
    assert main(words) == 0
    content = (tmp_path / "guard.der").read_bytes()
    certificate = x509.load_der_x509_certificate(content)

    def extension(kind):
        return certificate.extensions.get_extension_for_class(kind).value

    certificate.verify_directly_issued_by(certificate)
    assert certificate.subject.get_attributes_for_oid(NameOID.ORGANIZATION_NAME)
    assert extension(x509.BasicConstraints).ca is False
    names, usage = extension(x509.SubjectAlternativeName), extension(x509.KeyUsage)
    assert len(names.get_values_for_type(x509.UniformResourceIdentifier)) == 1
    assert names.get_values_for_type(x509.DNSName)
    uses = "digital_signature content_commitment key_encipherment data_encipherment key_cert_sign"
    assert all(getattr(usage, use) for use in uses.split())
    assert ExtendedKeyUsageOID.CLIENT_AUTH in extension(x509.ExtendedKeyUsage)
    assert os.stat(tmp_path / "guard.pem").st_mode & 0o077 == 0

    assert main(words) == 2
    assert (tmp_path / "guard.der").read_bytes() == content
