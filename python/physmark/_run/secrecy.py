"""Finds out whether the server gives a watermark to a stranger, or in clear. It only reads."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

from asyncua import Client, ua

from physmark._run.link import Link, good_value
from physmark._run.nodes import Node, is_denied
from physmark._run.session import LinkError, Stranger

_WAY_OUT = (
    "Make the node write-only. To run although a forger may read it, give the loop "
    "accept_readable_watermark = true."
)


async def find_exposures(link: Link, watermarks: Sequence[Node]) -> None:
    """Set each node's `exposure`, unless the server's answers show that it has none."""
    values = await link.read_attribute(watermarks, ua.AttributeIds.Value)
    levels = await link.read_attribute(watermarks, ua.AttributeIds.AccessLevel)
    # AccessLevel holds for every client, so a write-only node needs no second session.
    doubtful = {
        node: not is_denied(value)
        for node, value, level in zip(watermarks, values, map(good_value, levels), strict=True)
        if not is_denied(value) or level is None or level & ua.AccessLevel.CurrentRead.mask
    }
    if not doubtful:
        return
    try:
        # Asked over the secure channel, so that nobody on the path can shorten the list.
        endpoints = await link.session.request(Client.get_endpoints)
        open_to_all = await _read_as_stranger(link, list(doubtful))
    except LinkError as error:
        for node in doubtful:
            node.exposure = f"may be readable by any client: the test failed. {error} {_WAY_OUT}"
        return
    in_clear = any(
        endpoint.SecurityMode != ua.MessageSecurityMode.SignAndEncrypt
        and not str(endpoint.EndpointUrl).startswith(("https:", "opc.https:", "opc.wss:"))
        for endpoint in endpoints
    )
    for node, is_readable in doubtful.items():
        node.is_readable = is_readable
        if node in open_to_all:
            node.exposure = f"can be read by a client with no certificate and no login. {_WAY_OUT}"
        elif is_readable and in_clear:
            node.exposure = f"can be read in clear, at a None or Sign endpoint. {_WAY_OUT}"


async def _read_as_stranger(link: Link, nodes: Sequence[Node]) -> list[Node]:
    """Return the nodes that it is not denied. A server that is busy or silent has denied none."""
    stranger = Stranger(link.session.server)
    try:
        await stranger.open()
        values = await Link(stranger).read_attribute(nodes, ua.AttributeIds.Value)
    except LinkError as error:
        if not error.is_refusal and error.code != "BadServiceUnsupported":
            raise
        return []
    finally:
        await stranger.close()
    # Some servers hide a node from a client that has no right to it.
    shown = (not is_denied(value, "BadNodeIdUnknown") for value in values)
    return list(itertools.compress(nodes, shown))
