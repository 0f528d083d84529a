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
    "BadSecurityPolicyRejected": "Set security_policy to one that the server offers.",
    "BadSecurityModeRejected": "Turn on the mode SignAndEncrypt in the server.",
    "BadIdentityToken": _LOGIN,
    "BadUserAccessDenied": _LOGIN,
}

# asyncua's log can quote whole messages, and so the watermark. `LinkError` says what went wrong.
logging.getLogger("asyncua").addHandler(logging.NullHandler())
logging.getLogger("asyncua").propagate = False


class LinkError(Exception):
    """A request to the server failed. The message holds no value and no password."""

    def __init__(self, cause: Exception) -> None:
        self.code = (
            ua.StatusCode(cause.code).name if isinstance(cause, ua.UaStatusCodeError) else ""
        )
        advice = [text for start, text in _REFUSALS.items() if self.code.startswith(start)]
        self.is_refusal = bool(advice)
        if self.code:
            message = " ".join([f"The server answered {self.code}.", *advice])
        elif isinstance(cause, asyncio.TimeoutError | TimeoutError):
            message = "The server did not answer in time."
        elif isinstance(cause, OSError) and cause.errno:
            detail = os.strerror(cause.errno) if cause.errno > 0 else cause.strerror
            message = f"The server cannot be reached: {detail}."
        elif isinstance(cause, OSError):
            message = "The connection was closed, or could not be made."
        else:
            message = f"The server's answer could not be used ({type(cause).__name__})."
        super().__init__(message)


class Session:
    def __init__(self, server: ServerSettings, credentials: Credentials) -> None:
        self._server = server
        self._renew_at = 0.0
        self._resumable = False

        self.client = client = Client(server.url, timeout=server.timeout)
        client.name = client.description = "physmark"
        client.product_uri = "urn:physmark"
        client.application_uri = credentials.application_uri
        client.session_timeout = round(1000 * SESSION_TIMEOUTS * server.timeout)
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
        return min(self._server.timeout, self.client.session_timeout / 1000) / 4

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
        await self.request(Client.open_secure_channel)
        self._plan_renewal()

    async def _activate(self) -> None:
        user, password = self._server.user, self._server.password
        await self.request(lambda client: client.activate_session(user, password))

    def _plan_renewal(self) -> None:
        lifetime = self.client.secure_channel_timeout / 1000
        self._renew_at = time.monotonic() + RENEWAL_SHARE * lifetime
