"""Reads and writes nodes over a session, in requests of a size that the server takes."""

from __future__ import annotations

import math
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from asyncua import Client, ua

from physmark._run.nodes import Node, is_good
from physmark._run.session import LinkError, Session

_Result = TypeVar("_Result")

_TOO_MUCH = {
    "BadTooManyOperations",
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
}
_STATED_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
}


class Link:
    """A failure of one node is kept in its `fault`. One of a whole request raises `LinkError`."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self._most_nodes = dict.fromkeys(_STATED_LIMITS, math.inf)  # in one request

    async def open(self) -> None:
        await self.session.open()
        for service, standard_node in _STATED_LIMITS.items():
            limit = await self.read_standard_node(standard_node)
            self._most_nodes[service] = limit if isinstance(limit, int) and limit > 0 else math.inf

    async def read(self, nodes: Sequence[Node]) -> None:
        """Poll the nodes' values. A subscription would leave out repeats, which the guard needs."""
        found = []
        for node in nodes:
            if node.server_id is None:
                node.value, node.fault = math.nan, node.defect
            else:
                found.append(node)
        results = await self.read_attribute(found, ua.AttributeIds.Value)
        for node, data in zip(found, results, strict=True):
            node.take(data)

    async def write(self, values: dict[Node, float]) -> None:
        usable, items = [], []
        for node, value in values.items():
            if node.server_id is None or node.type is None:
                node.fault = node.defect
            else:
                usable.append(node)
                data = node.data_value(value)
                items.append(ua.WriteValue(node.server_id, ua.AttributeIds.Value, Value=data))
        codes = await self._in_batches("write", _write, items)
        for node, code in zip(usable, codes, strict=True):
            node.fault = node.exposure if is_good(code) else f"cannot be written: {code.name}."

    async def read_attribute(
        self, nodes: Sequence[Node], attribute: ua.AttributeIds
    ) -> list[ua.DataValue]:
        items = [ua.ReadValueId(node.server_id or ua.NodeId(), attribute) for node in nodes]
        return await self._in_batches("read", _read, items)

    async def read_standard_node(self, identifier: int) -> Any:
        """Return the value of a node that the standard defines, or None if the server has none."""
        item = ua.ReadValueId(ua.NodeId(ua.Int32(identifier)), ua.AttributeIds.Value)
        (data,) = await self._in_batches("read", _read, [item])
        return good_value(data)

    async def _in_batches(
        self,
        service: str,
        send: Callable[[Client, list[Any]], Awaitable[list[_Result]]],
        items: list[Any],
    ) -> list[_Result]:
        async def send_checked(client: Client) -> list[_Result]:
            answers = await send(client, batch)
            if len(answers) != len(batch):
                raise ValueError("The server left out a result, or added one.")
            return answers

        results: list[_Result] = []
        while len(results) < len(items):
            end = int(min(len(results) + self._most_nodes[service], len(items)))
            batch = items[len(results) : end]
            try:
                results += await self.session.request(send_checked)
            except LinkError as error:
                if error.code not in _TOO_MUCH or len(batch) == 1:
                    raise
                self._most_nodes[service] = len(batch) // 2  # a limit that it does not state
        return results


def good_value(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value is not None and is_good(data.StatusCode) else None


async def _read(client: Client, items: list[ua.ReadValueId]) -> list[ua.DataValue]:
    no_stamps = ua.TimestampsToReturn.Neither
    return await client.uaclient.read(ua.ReadParameters(0, no_stamps, items))


async def _write(client: Client, items: list[ua.WriteValue]) -> list[ua.StatusCode]:
    return await client.uaclient.write(ua.WriteParameters(items))
