"""Files as NumPy, R, LabVIEW and loggers write them give the result of the numbers in them."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import physmark
from physmark._audit.logs import table as table_module
from tests.support.sample_logs import loop, stamp

ROWS = 1200
VALVE, TEMP = loop(ROWS, replay_from=1000)
TABLE = np.column_stack([np.arange(ROWS), VALVE, TEMP])
FRAME = pd.DataFrame(TABLE, columns=["time", "valve", "temp"])
BY_POSITION = {"watermark": "#1", "outputs": "#2"}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(table_module, "_CHUNK_CELLS", 1)


@pytest.fixture(scope="module")
def expected():
    return physmark.audit(watermark=VALVE, outputs=TEMP)


def lines(layout, rows=range(ROWS)):
    return [layout.format(k=k, at=stamp(k), u=VALVE[k], y=TEMP[k]) for k in rows]


def savetxt(**options):
    file = io.StringIO()
    np.savetxt(file, TABLE, **options)
    return file.getvalue()


def labview(x, start=lambda segment: f"10:00:{4 * segment:02}.25"):
    text = ["LabVIEW Measurement\t", "Separator\tTab", "***End_of_Header***\t"]
    for segment in range(3):
        text += ["\t", "Channels\t2\t\t", "Samples\t400\t400\t", "Date\t2024/03/15\t2024/03/15\t"]
        text += [f"Time\t{start(segment)}\t{start(segment)}\t", "X0\t0.0E+0\t0.0E+0\t"]
        text += [
            "Delta_X\t0.01\t0.01\t",
            "***End_of_Header***\t\t\t",
            "X_Value\tvalve\ttemp\tComment",
        ]
        text += [
            f"{x(k)}\t{VALVE[k]}\t{TEMP[k]}" for k in range(400 * segment, 400 * segment + 400)
        ]
    return text


CSV = lines("{k},{u},{y}")
NAMED = {
    "savetxt": savetxt(header="time valve temp"),
    "savetxt, commas": savetxt(
        header="Rig 4, run 2\ntime, valve, temp", delimiter=",", footer="end"
    ),
    "savetxt, commas only in the header": savetxt(header="time,valve,temp"),
    "savetxt, commas only in the data": savetxt(header="time valve temp", delimiter=","),
    "aligned": FRAME.to_string(index=False),
    "aligned, with the index": FRAME.to_string(),
    "R": [
        '"time" "valve" "temp"',
        *(f'"{k + 1}" {line}' for k, line in enumerate(lines("{k} {u} {y}"))),
    ],
    "spaces and tabs": ["% rig 4", "% Columns: time valve temp", *lines("  {k} \t{u}   {y} ")],
    "spaces, stamps": ["time valve temp", *lines("{at} {u} {y}")],
    "spaces, date and time": ["date time valve temp", *lines("{at} {u} {y}")],
    "spaces, units": ["time (s) valve temp", *lines("{k} {u} % {y} °C")],
    "spaces, decimal commas": [
        "time valve temp",
        *(s.replace(".", ",") for s in lines("{k} {u} {y}")),
    ],
    "comments": ["time,valve,temp", *CSV[:700], '# swapped, a,"2 in, pipe', "// 1,2", *CSV[700:]],
    "many comments": [*(f"# setting {k}" for k in range(300)), "time,valve,temp", *CSV],
    "ruled": ["time valve temp", "s % degC", "---- ----- ----", *lines("{k} {u} {y}")],
    "row numbers under #": ["#,valve,temp", *CSV],
    "numbered with #": ["id,time,valve,temp", *lines("#{k},{k},{u},{y}")],
    "units": ["time,valve,temp", *lines("{k},{u}%,{y} °C")],
    "units, decimal commas": [
        "time;valve;temp",
        *(s.replace(".", ",") for s in lines("{k};{u} mA;{y}m3/h")),
    ],
    "quoted, Windows": "\r\n".join(["time,valve,temp", *lines('"{at}","{u}","{y}"')]),
    "LabVIEW": labview(lambda k: k / 100),
    "LabVIEW, X starting again": labview(lambda k: k % 400 / 100),
    "LabVIEW, no X": labview(lambda k: ""),
}
UNNAMED = {
    "commas": CSV,
    "savetxt": savetxt(),
    "after a comment": savetxt(header="logged on the rig in hall four"),
    "stamps and words": lines("{at},{u},{y},ok,auto,north,none"),
    "pandas' numbered header": pd.DataFrame(TABLE).to_csv(index=False),
}


@pytest.mark.parametrize(
    ("log", "columns"),
    [pytest.param(log, {}, id=name) for name, log in NAMED.items()]
    + [pytest.param(log, BY_POSITION, id=f"by position, {name}") for name, log in UNNAMED.items()],
)
def test_a_file_gives_the_result_of_its_numbers(audit, expected, log, columns):
    report = audit(log, **columns)
    assert (report.rows, report.gaps) == (ROWS, [])
    assert [alarm.sample for alarm in report.alarms] == [expected.alarms[0].sample]
    np.testing.assert_allclose(report._trace.high, expected._trace.high)
    assert "no clock" not in report.reason


def test_a_pause_between_labview_segments_is_a_gap(audit):
    report = audit(labview(lambda k: k % 400 / 100, lambda segment: f"10:00:{9 * segment:02}"))
    assert [(gap.end.sample, gap.missing_samples) for gap in report.gaps] == [
        (400, 500),
        (800, 500),
    ]


def test_numbers_are_names_when_they_are_asked_for(audit):
    assert audit(["100,101,102", *CSV], watermark="101", outputs="102").rows == ROWS


def test_a_cell_in_another_unit_is_never_read_as_the_usual_one(audit):
    rows = lines("{k},{u},{y} V")
    rows[700] = "700,39,20000 mV"
    report = audit(["time,valve,temp", *rows])
    assert np.nanmax(report._trace.high[:, 0]) == TEMP.max()
    assert any("'20000 mV' in row 700" in note for note in report.notes)


def test_a_value_never_slides_into_the_column_of_a_missing_one(audit):
    rows = lines("{k} {u} {y} 99")
    rows[700] = "700 39    99"
    report = audit(["time valve temp limit", *rows])
    assert (report.rows, np.nanmax(report._trace.high[:, 0])) == (ROWS, TEMP.max())


def test_a_spreadsheets_error_in_the_first_column_is_no_comment(audit):
    assert audit(["time,valve,temp", *CSV[:700], "#N/A,39,20", *CSV[701:]]).rows == ROWS


@pytest.mark.parametrize(
    ("layout", "cut"),
    [
        ("{k}0,{y},{u}", "6000,20.1,"),
        ("{k}0,{y},{u}", "6000,2"),
        ("{k}0,{y},{u}", "6"),
        ("{k}0,{y},{u}", "60\n"),
        ("{k}0,{y},{u}", "6000,20\0\0\0"),
        ("{at};{u};{y};ok", "2024-03-01 "),
        ("{at};{u};{y};ok", "2024-03-01\n"),
        ("{at};{u};{y};ok", "2024-03-01 23:40:00;39.0;20.1;o"),
        ('"{k}0","{u}","{y}"', '"6000","3'),
        ("{k}0 {u} {y}", "6000 39.0 "),
    ],
)
def test_a_line_that_a_dropout_cut_short_is_a_gap(audit, expected, layout, cut):
    names = layout.replace("{k}0", "{k}").format(k="ms", at="time", u="valve", y="temp")
    rows = [f"{row}\n" for row in lines(layout)]
    report = audit("".join([f"{names}\n", *rows[:600], cut, *rows[650:]]))
    (gap,), (alarm,) = report.gaps, report.alarms
    assert gap.missing_samples + report.rows == ROWS
    assert alarm.sample + gap.missing_samples == pytest.approx(expected.alarms[0].sample, abs=20)


def test_two_logs_whose_lines_alternate_are_not_taken_for_stray_stamps(audit):
    with pytest.raises(ValueError, match="must be in order"):
        audit(["time,valve,temp", *(CSV[k // 2 + 600 * (k % 2)] for k in range(ROWS))])


def test_too_many_fields_in_many_rows_are_no_dropouts(audit):
    rows = [row.replace(".", ",", 1) if k % 20 == 0 else row for k, row in enumerate(CSV)]
    with pytest.raises(ValueError, match=r"4 fields, but the header has 3.*quotes"):
        audit(["time,valve,temp", *rows])
    assert any("too many fields" in note for note in audit(["t,valve,temp", *rows[:9]]).notes)


def test_a_fault_deep_in_a_file_is_reported_with_its_line(audit):
    rows = ["time,valve,temp", *CSV * 3]
    rows[3000] = '1,2,"3'
    with pytest.raises(ValueError, match="Line 3001 has a quote"):
        audit(rows)


@pytest.mark.parametrize("column", [0, 2])
def test_a_formula_with_no_cached_value_is_named_as_the_cause(audit, tmp_path, column):
    book = openpyxl.Workbook()
    book.active.append(list(FRAME))
    for row in TABLE[:50].tolist():
        book.active.append([f"={cell}+0" if i == column else cell for i, cell in enumerate(row)])
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(
        ValueError, match=f"'{FRAME.columns[column]}' holds formulas with no cached"
    ):
        audit(tmp_path / "log.xlsx")
