"""Makes the client's certificate, and loads the certificates that the settings name."""

from __future__ import annotations

import os
import socket
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from physmark._run.settings import ServerSettings

KEY_BITS = 2048  # the one size that every security policy and every small PLC takes
LIFETIME = timedelta(days=5 * 365)
CLOCK_MARGIN = timedelta(days=1)  # a PLC's clock is often set to another time zone
_PEM_MARK = b"-----BEGIN"


@dataclass(frozen=True)
class Credentials:
    certificate: x509.Certificate
    private_key: rsa.RSAPrivateKey
    application_uri: str
    server_certificate: x509.Certificate

    @property
    def expiry(self) -> dict[str, datetime]:
        """When each certificate ends, by its key in the settings."""
        return {
            "certificate": self.certificate.not_valid_after_utc,
            "server_certificate": self.server_certificate.not_valid_after_utc,
        }


def make_certificate(folder: Path, name: str) -> tuple[Path, Path]:
    """Write NAME.der, a self-signed certificate as in OPC UA Part 6, and its key NAME.pem."""
    certificate_path, key_path = folder / f"{name}.der", folder / f"{name}.pem"
    for path in (certificate_path, key_path):
        if os.path.lexists(path):
            raise ValueError(f"{path} exists, and a server may trust it. Move it away first.")

    key = rsa.generate_private_key(public_exponent=65537, key_size=KEY_BITS)
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    der = _self_signed(key, name).public_bytes(serialization.Encoding.DER)
    with open(key_path, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        file.write(pem)
    with open(certificate_path, "xb") as file:
        file.write(der)
    return certificate_path, key_path


def _self_signed(key: rsa.RSAPrivateKey, name: str) -> x509.Certificate:
    host = socket.gethostname().encode("idna").decode()
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"physmark {name}"),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "physmark"),
            x509.NameAttribute(NameOID.DOMAIN_COMPONENT, host),
        ]
    )
    names = [x509.UniformResourceIdentifier(f"urn:{host}:physmark:{name}"), x509.DNSName(host)]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,  # it signs itself
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    roles = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    now, public = datetime.now(timezone.utc), key.public_key()
    return (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - CLOCK_MARGIN)
        .not_valid_after(now + LIFETIME)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.ExtendedKeyUsage(roles), critical=False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )


def load_credentials(server: ServerSettings) -> Credentials:
    if not server.certificate.exists():
        raise ValueError(
            f"The certificate {server.certificate} does not exist. "
            "`physmark run --make-certificate` makes one."
        )
    certificate = load_certificate(server.certificate)
    key = _load_key(server.private_key, server.key_password)
    if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != certificate.public_key():
        raise ValueError(f"{server.private_key} is not the key of {server.certificate}.")
    uri = application_uri(certificate)
    if uri is None:
        raise ValueError(
            f"{server.certificate} names no application URI, which OPC UA needs. "
            "`physmark run --make-certificate` makes one that does."
        )
    return Credentials(certificate, key, uri, load_certificate(server.server_certificate))


def load_certificate(path: Path) -> x509.Certificate:
    """Read a certificate in DER or PEM form, whatever the file's suffix."""
    data = path.read_bytes()
    load = x509.load_pem_x509_certificate if _PEM_MARK in data else x509.load_der_x509_certificate
    try:
        certificate = load(data)
        has_rsa_key = isinstance(certificate.public_key(), rsa.RSAPublicKey)
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError(f"{path} is not a certificate in DER or PEM form.") from None
    if not has_rsa_key:
        raise ValueError(f"{path} has no RSA key, which the security policies need.")
    return certificate


def application_uri(certificate: x509.Certificate) -> str | None:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except x509.ExtensionNotFound:
        return None
    return next(iter(names.value.get_values_for_type(x509.UniformResourceIdentifier)), None)


def _load_key(path: Path, password: str | None) -> object:
    data = path.read_bytes()
    is_pem = _PEM_MARK in data
    load = serialization.load_pem_private_key if is_pem else serialization.load_der_private_key
    try:
        return load(data, password.encode() if password else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise ValueError(
            f"{path} cannot be opened as a private key in DER or PEM form. If it is encrypted, "
            "and only then, key_password_env or key_password_file must give its password."
        ) from None
