"""The values that pass to and from a node."""

import math

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

from physmark._run.nodes import Node, Use


@pytest.mark.parametrize(
    ("kind", "value", "encoded"),
    [("Float", -2.0, "0a000000c0"), ("Int16", 258, "040201"), ("Byte", 258, "0302")],
)
def test_a_write_has_the_nodes_type_and_no_status_code_or_time_stamp(kind, value, encoded):
    node = Node("tank", "heartbeat", "i=1", Use.HEARTBEAT)
    node.type = ua.VariantType[kind]
    # Part 6, 5.2.2.17: the first byte has a bit for each field present, and 1 is the value alone.
    assert struct_to_binary(node.data_value(value)).hex() == "01" + encoded


@pytest.mark.parametrize(
    ("value", "code", "is_taken"),
    [
        (3, "Good", True),
        (3, "GoodClamped", True),
        (3, "UncertainLastUsableValue", False),
        (3, "BadSensorFailure", False),
        (math.inf, "Good", False),
        ([3.0], "Good", False),
        ("3", "Good", False),
        (None, "Good", False),
    ],
)
def test_only_a_good_finite_number_is_a_reading(value, code, is_taken):
    node = Node("tank", "readings.level", "i=1", Use.READ)
    node.take(ua.DataValue(ua.Variant(value), ua.StatusCode(getattr(ua.StatusCodes, code))))
    assert (
        (node.value == 3 and not node.fault)
        if is_taken
        else (math.isnan(node.value) and node.fault)
    )
