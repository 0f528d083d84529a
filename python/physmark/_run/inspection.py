"""Asks the server for each node's type and access. It writes nothing."""

from __future__ import annotations

import copy
from collections.abc import Sequence

from asyncua import Client, ua

from physmark._run.link import Link, good_value
from physmark._run.nodes import TYPES_OF, Node, Use, is_denied
from physmark._run.secrecy import find_exposures
from physmark._run.session import LinkError

_ATTRIBUTES = (
    ua.AttributeIds.Value,
    ua.AttributeIds.DataType,
    ua.AttributeIds.ValueRank,
    ua.AttributeIds.AccessLevel,
    ua.AttributeIds.UserAccessLevel,
)
_DEEPEST_SUBTYPE = 16  # ends the search in a server whose types form a cycle

_Types = tuple[ua.VariantType, ...]


async def inspect_nodes(link: Link, nodes: Sequence[Node]) -> None:
    """Set each node's `server_id`, `type`, `defect` and `exposure`."""
    namespaces = await link.read_standard_node(ua.ObjectIds.Server_NamespaceArray) or []
    # Cycles go on meanwhile, so the findings are gathered on copies.
    drafts = [copy.copy(node) for node in nodes]
    for draft in drafts:
        draft.server_id, draft.type, draft.defect = _resolve(draft.id, namespaces), None, None
        draft.is_readable, draft.exposure = False, None
    columns = [await link.read_attribute(drafts, attribute) for attribute in _ATTRIBUTES]

    types = dict(TYPES_OF)
    for draft, value, data_type, *others in zip(drafts, *columns, strict=True):
        type_id = good_value(data_type)
        if type_id is not None and type_id not in types:
            types[type_id] = await _types_of_subtype(link, type_id)
        _judge(draft, value, data_type, types.get(type_id, ()), *map(good_value, others))
    await find_exposures(link, [draft for draft in drafts if draft.is_secret and draft.type])

    for node, draft in zip(nodes, drafts, strict=True):
        node.server_id, node.type = draft.server_id, draft.type
        node.is_readable, node.exposure = draft.is_readable, draft.exposure
        node.defect = draft.defect or draft.exposure


def _resolve(node_id: ua.NodeId, namespaces: list[str]) -> ua.NodeId | None:
    """A namespace's index may change when the server restarts. Its URI does not."""
    uri = getattr(node_id, "NamespaceUri", None)
    if uri is not None and uri not in namespaces:
        return None
    index = node_id.NamespaceIndex if uri is None else namespaces.index(uri)
    return ua.NodeId(node_id.Identifier, ua.Int16(index))


async def _types_of_subtype(link: Link, type_id: ua.NodeId) -> _Types:
    """Follow a type such as Duration, or a vendor's own, up to a standard one."""

    async def parents(client: Client) -> list[ua.ReferenceDescription]:
        node = client.get_node(type_id)
        return await node.get_references(ua.ObjectIds.HasSubtype, ua.BrowseDirection.Inverse)

    for _ in range(_DEEPEST_SUBTYPE):
        try:
            found = await link.session.request(parents)
        except LinkError as error:
            if not error.code:
                raise
            break  # the server does not let this user browse
        if not found:
            break
        type_id = ua.NodeId(found[0].NodeId.Identifier, found[0].NodeId.NamespaceIndex)
        if type_id in TYPES_OF:
            return TYPES_OF[type_id]
    return ()


def _judge(
    node: Node,
    value: ua.DataValue,
    data_type: ua.DataValue,
    allowed: _Types,
    rank: int | None,
    *access_levels: int | None,
) -> None:
    code = data_type.StatusCode.name if data_type.StatusCode is not None else "Good"
    present = ua.VariantType.Null
    if value.Value is not None and good_value(value) is not None:
        present = value.Value.VariantType

    if node.server_id is None:
        node.defect = "is in a namespace that the server does not have. Check the URI after nsu=."
    elif code in ("BadNodeIdUnknown", "BadNodeIdInvalid"):
        node.defect = "does not exist. Check its namespace and its spelling."
    elif code == "BadAttributeIdInvalid":
        node.defect = "is not a variable. Name one of the variables inside it."
    elif (rank is not None and rank >= 0) or isinstance(good_value(value), list):
        node.defect = "is an array. Name a node that holds a single value."
    elif not allowed and present is ua.VariantType.Null:
        node.defect = "shows neither its type nor a value. Give this user the right to read it."
    else:
        node.choose_type(allowed or (present,), present)
        node.defect = node.defect or _access_defect(node, value, access_levels)


def _access_defect(node: Node, value: ua.DataValue, levels: Sequence[int | None]) -> str | None:
    is_read = node.use in (Use.READ, Use.COUNTER)
    if is_read:
        bit, verb, past = ua.AccessLevel.CurrentRead, "read", "read"
    else:
        bit, verb, past = ua.AccessLevel.CurrentWrite, "write", "written"
    denied = any(level is not None and not level & bit.mask for level in levels)
    denied |= is_read and is_denied(value)
    return f"may not be {past}. Give this user the right to {verb} it." if denied else None
