"""Quality codes are read by what they mean, however often each occurs."""

import numpy as np
import pandas as pd
import pytest

from tests.support.sample_logs import loop

ROWS = 400
VALVE, TEMP = loop(ROWS)


def missing_rows(audit, valve_quality, temp_quality, name="Quality"):
    parts = [("valve", VALVE, valve_quality), ("temp", TEMP, temp_quality)]
    frame = pd.concat(
        pd.DataFrame({"Tag": tag, "Time": np.arange(ROWS), "Value": values, name: quality})
        for tag, values, quality in parts
    )
    return np.flatnonzero(np.isnan(audit(frame)._trace.high[:, 0])).tolist()


# The codes are those of OPC UA part 4, OPC DA 2.05 and OPC HDA 1.20.
PAIRS = {
    "UA": (0, 0x8031_0000),
    "UA, uncertain": (0, 0x4090_0000),
    "UA, signed": (0, 0x8031_0000 - (1 << 32)),
    "UA, good with a sub-code": (0x0096_0000, 0x808C_0000),
    "UA, with information bits": (0x0402, 0x8031_04C0),
    "UA, as printed": ("StatusCode(value=0)", "StatusCode(value=2150694912)"),
    "UA, by name": ("StatusCode(Good)", "StatusCode(BadSensorFailure)"),
    "DA": (192, 0),
    "DA, uncertain": (216, 84),
    "DA, with a vendor's byte": (0x01C0, 0x0118),
    "DA, signed": (0x80C0 - (1 << 16), 0x8018 - (1 << 16)),
    "DA, with its meaning": ("192 (Good)", "24 (Comm Failure)"),
    "HDA": (0x4_00C0, 0x4_0018),
    "HDA, with thousands separators": ("262,336", "262,168"),
    "DA, with decimals": ("192.000", "24.000"),
    "HDA, no data": (0x2_00C0, 0x20_0000),
    "per cent": (100, 0),
    "a flag that is clear": (0, 1),
    "a flag that is set": (1, 0),
}


@pytest.mark.parametrize("scheme", PAIRS)
@pytest.mark.parametrize("both_fail", [False, True])
def test_a_sensor_that_is_mostly_bad_keeps_its_good_values(audit, scheme, both_fail):
    quality = np.where(np.arange(ROWS) < 150, *PAIRS[scheme])
    valve_quality = quality if both_fail else quality[0]
    assert missing_rows(audit, valve_quality, quality) == list(range(150, ROWS))


@pytest.mark.parametrize("codes", [(1026, 0), (0, 0x00A2_0000), (131_264, 262_336), (192, 448)])
def test_two_good_codes_are_both_good(audit, codes):
    assert missing_rows(audit, *codes) == []


@pytest.mark.parametrize("code", [24, 0x4_0018, 0x8031_0000])
def test_a_log_with_only_a_bad_code_has_no_good_value(audit, code):
    assert len(missing_rows(audit, code, code)) == ROWS


def test_a_column_of_codes_is_known_under_any_name(audit):
    quality = np.where(np.arange(ROWS) < 150, 0x4_00C0, 0x4_0018)
    assert len(missing_rows(audit, quality, quality, name="Zustand")) == ROWS - 150
