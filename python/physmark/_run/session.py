"""One signed and encrypted OPC UA session, which is taken up again after a lost connection.

asyncua's `Client.connect` asks for a new session each time, and a PLC has room for only a few. So
this module makes the steps of a connection itself.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import os
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography.hazmat.primitives.serialization import Encoding

from physmark._run.certificates import Credentials
from physmark._run.settings import ServerSettings

_Result = TypeVar("_Result")

# The server frees the session of a killed client after this many request timeouts.
SESSION_TIMEOUTS = 2
# Part 4 of the standard: renew a channel's keys after this share of their lifetime.
RENEWAL_SHARE = 0.75

_TRUST = (
    "Have the server trust this client's certificate, check that server_certificate is the "
    "server's present one, and check both clocks."
)
_LOGIN = "Check user and the password, and that the server lets this client log in that way."
# The starts of the names of status codes that trying again will not cure, and what will.
_REFUSALS = {
    "BadCertificate": _TRUST,
    "BadSecurityChecksFailed": _TRUST,
    "BadSecurityPolicyRejected": "Check server_certificate first, and then security_policy.",
    "BadSecurityMode": "Turn on the mode SignAndEncrypt in the server.",
    "BadIdentityToken": _LOGIN,
    "BadUserAccessDenied": _LOGIN,
}

# asyncua's log can quote whole messages, and so the watermark. `LinkError` says what went wrong.
logging.getLogger("asyncua").addHandler(logging.NullHandler())
logging.getLogger("asyncua").propagate = False


class LinkError(Exception):
    """A request to the server failed. The message holds no value and no password."""

    def __init__(self, cause: Exception, advice: str | None = None) -> None:
        self.code = (
            ua.StatusCode(cause.code).name if isinstance(cause, ua.UaStatusCodeError) else ""
        )
        usual = (text for start, text in _REFUSALS.items() if self.code.startswith(start))
        advice = advice or next(usual, None)
        self.is_refusal = advice is not None
        if self.code:
            message = f"The server answered {self.code}."
        elif isinstance(cause, asyncio.TimeoutError | TimeoutError):
            message = "The server did not answer in time."
        elif isinstance(cause, OSError) and cause.errno:
            detail = os.strerror(cause.errno) if cause.errno > 0 else cause.strerror
            message = f"The server cannot be reached: {detail}."
        elif isinstance(cause, OSError):
            message = "The connection was closed, or could not be made."
        else:
            message = f"The server's answer could not be used ({type(cause).__name__})."
        super().__init__(f"{message} {advice}" if advice else message)


class Session:
    def __init__(self, server: ServerSettings, credentials: Credentials | None) -> None:
        self.server = server
        self._credentials = credentials
        self._renew_at = 0.0
        self._resumable = False

        self.client = client = Client(server.url, timeout=server.timeout)
        client.name = client.description = "physmark"
        client.product_uri = "urn:physmark"
        client.session_timeout = round(1000 * SESSION_TIMEOUTS * server.timeout)
        if credentials is None:
            return
        client.application_uri = credentials.application_uri
        policy = getattr(
            security_policies, f"SecurityPolicy{server.security_policy.replace('_', '')}"
        )
        # Only the holder of this server certificate's key can read what is sent.
        client.security_policy = policy(
            credentials.server_certificate,
            credentials.certificate,
            credentials.private_key,
            ua.MessageSecurityMode.SignAndEncrypt,
        )
        client.uaclient.set_security(client.security_policy)

    @property
    def keep_alive_interval(self) -> float:
        """Seconds between requests that keep the session, and notice a dead connection."""
        return min(self.server.timeout, self.client.session_timeout / 1000) / 4

    async def request(self, send: Callable[[Client], Awaitable[_Result]]) -> _Result:
        try:
            return await send(self.client)
        except Exception as error:  # a malformed answer can raise anything in asyncua's decoder
            raise LinkError(error) from None

    async def open(self) -> None:
        """Connect, and go on with the last session if the server still has it."""
        if self._resumable:
            await self._open_channel()
            self.client.uaclient.session.rebind_authentication_token()
            try:
                await self._activate()
                return
            except LinkError:
                # Some servers close the channel after that, so the new session gets a new one.
                self._resumable = False
        await self._open_channel()
        try:
            await self.request(Client.create_session)
            await self._activate()
        except LinkError:
            await self.close()
            raise
        self._resumable = True

    async def renew_keys_if_due(self) -> None:
        if time.monotonic() >= self._renew_at:
            await self.request(lambda client: client.open_secure_channel(renew=True))
            self.client.uaclient.revolve_security_token()
            self._plan_renewal()

    def drop(self) -> None:
        """Close the socket at once. What is not yet sent is discarded, as it would be stale."""
        protocol = self.client.uaclient.protocol
        if protocol is not None and protocol.transport is not None:
            protocol.on_connection_lost = None  # it would mark the next connection as lost
            protocol.transport.abort()
        self.client.disconnect_socket()

    async def close(self) -> None:
        """End the session, so that the server has room for another at once."""
        self._resumable = False
        with contextlib.suppress(LinkError):
            await self.request(lambda client: client.uaclient.close_session(True))
            await self.request(Client.close_secure_channel)
        self.drop()

    async def _open_channel(self) -> None:
        self.drop()
        await self.request(Client.connect_socket)
        await self.request(Client.send_hello)
        try:
            await self.client.open_secure_channel()
        except Exception as error:  # as in `request`
            self.drop()
            raise LinkError(error, await self._find_mismatch()) from None
        self._plan_renewal()

    async def _find_mismatch(self) -> str | None:
        """Servers answer a wrong certificate in many ways, so look at their list of endpoints."""
        server = self.server
        if self._credentials is None:
            return None
        try:
            endpoints = await Client(server.url, server.timeout).connect_and_get_server_endpoints()
        except Exception:  # then the first error must do
            return None
        offered = {
            str(endpoint.SecurityPolicyUri).rpartition("#")[2]: endpoint.ServerCertificate or b""
            for endpoint in endpoints
            if endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
        }
        if not offered:
            return "It offers no endpoint with SignAndEncrypt. Turn one on."
        if server.security_policy not in offered:
            return f"It offers only {', '.join(sorted(offered))}. Set security_policy to match."
        # The server may add the certificates of its issuers.
        expected = self._credentials.server_certificate.public_bytes(Encoding.DER)
        if not offered[server.security_policy].startswith(expected):
            return f"Its certificate is not {server.server_certificate}. Export it again."
        return None

    async def _activate(self) -> None:
        user, password = self.server.user, self.server.password
        await self.request(lambda client: client.activate_session(user, password))

    def _plan_renewal(self) -> None:
        lifetime = self.client.secure_channel_timeout / 1000
        self._renew_at = time.monotonic() + RENEWAL_SHARE * lifetime


class Stranger(Session):
    """A session at the same address, with no certificate, no encryption and no login."""

    def __init__(self, server: ServerSettings) -> None:
        super().__init__(server, None)

    async def open(self) -> None:
        await self._open_channel()
        await self.request(self._enter)

    async def _enter(self, client: Client) -> None:
        """`Client.create_session` stops if no such endpoint is listed. Some servers let it in."""
        wanted = ua.CreateSessionParameters(
            EndpointUrl=self.server.url,
            SessionName="physmark: test of the watermark's secrecy",
            ClientNonce=os.urandom(32),
            RequestedSessionTimeout=client.session_timeout,
        )
        wanted.ClientDescription.ApplicationUri = client.product_uri
        wanted.ClientDescription.ApplicationType = ua.ApplicationType.Client
        endpoints = (await client.uaclient.create_session(wanted)).ServerEndpoints or []
        policies = (
            policy.PolicyId
            for endpoint in sorted(endpoints, key=lambda endpoint: endpoint.SecurityMode)
            for policy in endpoint.UserIdentityTokens or []
            if policy.TokenType == ua.UserTokenType.Anonymous
        )
        nobody = ua.AnonymousIdentityToken(PolicyId=next(policies, None))
        await client.uaclient.activate_session(
            ua.ActivateSessionParameters(UserIdentityToken=nobody)
        )
