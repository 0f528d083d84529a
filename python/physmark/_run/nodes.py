"""A node that the settings name, and the types and access that its use asks of it."""

from __future__ import annotations

import enum
import math

from asyncua import ua

_Type = ua.VariantType
_REALS = (_Type.Double, _Type.Float)
_SIGNED = (_Type.Int32, _Type.Int16, _Type.Int64, _Type.SByte)
_UNSIGNED = (_Type.UInt32, _Type.UInt16, _Type.UInt64, _Type.Byte)
_NUMBERS = _SIGNED + _UNSIGNED + _REALS

# The built-in types that a node of each standard data type may hold, the most usual first.
TYPES_OF = {
    **{ua.NodeId(ua.Int32(kind.value)): (kind,) for kind in _Type},
    ua.NodeId(ua.Int32(ua.ObjectIds.BaseDataType)): (*_NUMBERS, _Type.Boolean),
    ua.NodeId(ua.Int32(ua.ObjectIds.Number)): _NUMBERS,
    ua.NodeId(ua.Int32(ua.ObjectIds.Integer)): _SIGNED,
    ua.NodeId(ua.Int32(ua.ObjectIds.UInteger)): _UNSIGNED,
    ua.NodeId(ua.Int32(ua.ObjectIds.Enumeration)): (_Type.Int32,),
}

# A count that is written to one of these types wraps at this number.
_WRAPS_AT = {_Type.Boolean: 2, _Type.SByte: 2**7, _Type.Byte: 2**8}


class Use(enum.Enum):
    """What physmark does with a node. The value says what the node must be for that."""

    READ = "a number or a Boolean"
    COUNTER = "a number, such as an Int32 (DINT)"
    WATERMARK = "a Float or a Double (REAL or LREAL)"
    STATUS = "a number, such as an Int16 (INT)"
    HEARTBEAT = "a number, such as an Int16 (INT), or a Boolean"


_TYPES_FOR = {
    Use.READ: (*_NUMBERS, _Type.Boolean),
    Use.COUNTER: _NUMBERS,
    Use.WATERMARK: _REALS,
    Use.STATUS: _NUMBERS,
    Use.HEARTBEAT: (*_NUMBERS, _Type.Boolean),
}


def is_good(code: ua.StatusCode | None) -> bool:
    """The top two bits mark Uncertain and Bad. A server may leave out a code that is Good."""
    return code is None or code.value >> 30 == 0


def is_denied(data: ua.DataValue, *also: str) -> bool:
    """Whether a read was refused to this client. Any other failure may pass."""
    code = "Good" if data.StatusCode is None else data.StatusCode.name
    return code in ("BadUserAccessDenied", "BadNotReadable", "BadSecurityModeInsufficient", *also)


class Node:
    """A variable on the server. The link keeps what it learns of it up to date."""

    def __init__(self, loop: str, key: str, address: object, use: Use) -> None:
        self.loop = loop
        self.key = key
        self.address = str(address)
        self.id = _parse(key, address)
        self.use = use
        self.is_secret = False  # a watermark that no stranger may be able to read

        # With the namespace's present index. None while the server lacks the namespace.
        self.server_id: ua.NodeId | None = None
        # The type to write. None while the node is not known to take one that suits its use.
        self.type: ua.VariantType | None = None
        # What the last inspection found wrong.
        self.defect: str | None = None
        # Of a secret: whether this client can read it back, and why it may not be sent.
        self.is_readable = False
        self.exposure: str | None = None
        # Why the last read or write failed.
        self.fault: str | None = None
        # From the last read; NaN if that failed.
        self.value = math.nan

    def describe(self, problem: str) -> str:
        return f"{self.key} ({self.address}) {problem}"

    def choose_type(self, allowed: tuple[ua.VariantType, ...], present: ua.VariantType) -> None:
        """Take one of the types that the node allows: that of its present value, if it suits."""
        suitable = [kind for kind in allowed if kind in _TYPES_FOR[self.use]]
        if suitable:
            self.type = present if present in suitable else suitable[0]
        else:
            self.defect = f"has the type {allowed[0].name}, but must be {self.use.value}."

    def take(self, data: ua.DataValue) -> None:
        """Keep the result of a read."""
        self.value, self.fault = math.nan, None
        if data.StatusCode is not None and not is_good(data.StatusCode):
            self.fault = f"cannot be read: {data.StatusCode.name}."
        elif data.Value is None or not isinstance(data.Value.Value, int | float):
            self.fault = "does not hold a single number."
        elif not math.isfinite(data.Value.Value):
            self.fault = "holds a value that is not finite."
        else:
            self.value = float(data.Value.Value)

    def data_value(self, value: float) -> ua.DataValue:
        """Wrap a value for a write, in the node's own type."""
        assert self.type is not None
        if self.type not in _REALS:
            value = int(value) % _WRAPS_AT.get(self.type, 2**15)
        # open62541 refuses a write that has a status code, and other servers one with a time stamp.
        return ua.DataValue(ua.Variant(value, self.type), StatusCode=None)


def _parse(key: str, address: object) -> ua.NodeId:
    try:
        node_id = ua.NodeId.from_string(address if isinstance(address, str) else "")
        ua.ua_binary.nodeid_to_binary(ua.NodeId(node_id.Identifier, node_id.NamespaceIndex))
    except Exception:  # asyncua raises several kinds, of which some are not its own
        raise ValueError(
            f'{key} has {address!r}, which is not a node. Write one as "ns=2;s=Level", '
            '"ns=2;i=1001" or "nsu=urn:plant;s=Level".'
        ) from None
    return node_id
