"""However a log was saved, the audit gives the clean file's result or names the cause."""

import datetime
import re
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import physmark
from physmark._audit.logs import table as table_module
from tests.support.sample_logs import DELAY, cells, record, stamp, text

ROWS, ATTACK = 1200, 1000
OPTIONS = {"rows": ROWS, "replays": [(ATTACK, ROWS)]}
TABLE = cells(**OPTIONS)
HEADER, BODY = TABLE[0], TABLE[1:]
CLEAN = text(TABLE)
COLUMNS = {"watermark": "pump", "outputs": "level,débit"}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(table_module, "_CHUNK_CELLS", 1)


@pytest.fixture
def run(tmp_path):
    def audit(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return physmark.audit(path, **{**COLUMNS, **options})

    return audit


def assert_clean_result(report):
    pump, readings = record(**OPTIONS)
    expected = physmark.audit(watermark=pump, outputs=readings)
    (alarm,) = report.alarms
    assert ATTACK <= alarm.sample == expected.alarms[0].sample
    assert alarm.timestamp == stamp(alarm.sample).isoformat()
    assert (report.rows, report.verified_rows) == (ROWS, expected.verified_rows)
    np.testing.assert_allclose(report._trace.high, expected._trace.high, rtol=1e-6, atol=1e-6)


def respell(change, columns=(1, 2, 3), separator=","):
    body = [[change(c) if i in columns else c for i, c in enumerate(row)] for row in BODY]
    return text([HEADER, *body], separator)


def restamp(layout):
    return text([HEADER, *([stamp(k).strftime(layout), *row[1:]] for k, row in enumerate(BODY))])


def inserted(position, *rows):
    return text([*TABLE[:position], *rows, *TABLE[position:]])


GERMAN = str.maketrans(",.", ".,")
SAVED = {
    "plain": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": text(TABLE, "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "cp850": CLEAN.encode("cp850"),
    "stray byte": CLEAN.encode().replace(b"ok", b"\xe9", 1),
    "combining accent": CLEAN.replace("é", "e\u0301"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "capitals and spaces": text([[f" {name.upper()} " for name in HEADER], *BODY]),
    "decimal commas": respell(lambda cell: cell.replace(".", ","), separator=";"),
    "quoted decimal commas": respell(lambda cell: f'"{cell.replace(".", ",")}"'),
    "thousands commas": respell(lambda cell: f'"{float(cell):,.4f}"'),
    "thousands points": respell(lambda c: f"{float(c):,.4f}".translate(GERMAN), separator=";"),
    "typographic minus": respell(lambda cell: cell.replace("-", "\u2212")),
    "bracketed negatives": respell(lambda cell: re.sub("-(.*)", r"(\1)", cell)),
    "title": "Pump and level, March\nTags,pump,level,débit\nSite,4\n\n" + CLEAN,
    "separator line": "sep=;\n" + text(TABLE, ";"),
    "units": inserted(1, ["", "V", "cm", "1", ""]),
    "dashes for units": inserted(1, ["", "-", "-", "-", ""]),
    "empty rows": inserted(700, [""], ["  "], [""] * 5),
    "repeated header": inserted(700, HEADER),
    "totals": inserted(ROWS + 1, ["Total", "48000", "1440000", "3", ""], ["End of report"]),
    "trailing separators": text([HEADER, *([*row, ""] for row in BODY)]),
    "line break in a note": CLEAN.replace("ok", '"two\nlines"'),
    "day first": restamp("%d.%m.%Y %H:%M:%S"),
    "month first": restamp("%m/%d/%Y %I:%M:%S %p"),
    "month name": restamp("%d-%b-%y %H:%M:%S"),
    "date and clock columns": "date," + restamp("%Y/%m/%d,%H:%M:%S"),
    "serial dates": "date"
    + text([HEADER, *([f"{45352 + (7920 + k) / 8640:.10f}", *r[1:]] for k, r in enumerate(BODY))]),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_text_file_gives_the_clean_result_however_it_was_saved(run, form):
    assert_clean_result(run(SAVED[form]))


def frame():
    pump, readings = record(**OPTIONS)
    columns = {"pump": pump, "level": readings[:, 0], "débit": readings[:, 1], "note": "ok"}
    return pd.DataFrame(columns, index=pd.DatetimeIndex([stamp(row) for row in range(ROWS)]))


def test_a_dataframe_and_its_parquet_file_give_the_clean_result(tmp_path):
    frame().to_parquet(tmp_path / "log.parquet", row_group_size=500)
    assert_clean_result(physmark.audit(frame(), **COLUMNS))
    assert_clean_result(physmark.audit(frame().convert_dtypes(), **COLUMNS))
    assert_clean_result(physmark.audit(tmp_path / "log.parquet", **COLUMNS))


def test_a_workbook_is_searched_for_the_sheet_with_the_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover page"])
    sheet = book.create_sheet("Data")
    for row in (["March"], [], HEADER, [None, "V", "cm", "l/s"], *frame().itertuples(name=None)):
        sheet.append(row)
    path = tmp_path / "log.xlsx"
    book.save(path)
    assert_clean_result(physmark.audit(path, **COLUMNS))

    book.create_sheet("More").append(HEADER)
    book.save(path)
    with pytest.raises(ValueError, match=r"'Data', 'More' all have .* --sheet"):
        physmark.audit(path, **COLUMNS)
    assert_clean_result(physmark.audit(path, sheet="data", **COLUMNS))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("уровень", "cp1251"),
        ("Уровень (°C)", "cp1251"),
        ("液位", "gbk"),  # these bytes are UTF-8 too
        ("バルブ開度", "cp932"),
        ("przepływ", "cp1250"),
        ("Sıcaklık (°C)", "cp1254"),
        ("T °C", "cp850"),
    ],
)
def test_the_names_asked_for_decide_the_code_page(run, name, encoding):
    wide = f"t;pump;{name}\n" + "".join(f"{k};1;2\n" for k in range(9))
    tags = "tag;t;value\n" + "".join(f"{tag};{k};1\n" for tag in ("pump", name) for k in range(300))
    for content in (wide, tags):
        assert run(content.encode(encoding), outputs=name).outputs == [name]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("T (°C)", "cp1252"), ("Größe m³/h", "cp1252"), ("Температура воды", "cp1251")],
)
def test_a_name_that_was_not_asked_for_is_read_in_the_likely_code_page(run, name, encoding):
    report = run(f"pump;{name}\n1;2\n2;3\n".encode(encoding), outputs="*")
    assert report.outputs == [name]
    assert any(encoding in note and "--encoding" in note for note in report.notes)


@pytest.mark.parametrize("word", ["Bad", "#N/A", "", "inf", "about 3"])
def test_a_cell_without_a_number_is_a_missing_reading_in_a_row_that_counts(run, word):
    body = [[row[0], word, word, word, ""] if k in (0, 700) else row for k, row in enumerate(BODY)]
    report = run(text([HEADER, *body]))
    assert report.rows == ROWS
    assert ATTACK <= report.alarms[0].sample < ATTACK + DELAY
    assert any("'level' has 2 cells with no number" in note for note in report.notes)


def test_numbers_that_read_both_ways_need_the_decimal_mark(run):
    content = "pump;level;débit\n1;1,234;5\n-1;998;6\n"
    with pytest.raises(ValueError, match=r"'1,234' in column 'level', row 0.*--decimal"):
        run(content)
    assert run(content, decimal=".")._trace.high[0, 0] == 1234
    assert run(content, decimal=",")._trace.high[0, 0] == 1.234


@pytest.mark.parametrize("mark", ".,")
def test_three_decimals_throughout_need_no_option(run, mark):
    content = "pump\tlevel\tdébit\n" + "6.410\t4.766\t1.000\n3.410\tBad\t2.000\n" * 300
    assert run(content.replace(".", mark))._trace.high[0, 0] == 4.766
    with pytest.raises(ValueError, match="--decimal"):
        run(content.replace(".", mark) + "998\t998\t998\n")


def test_offsets_in_the_stamps_are_applied(run):
    local = [stamp(k) + (k >= 600) * datetime.timedelta(hours=1) for k in range(ROWS)]
    body = [[f"{local[k]}+0{1 + (k >= 600)}:00", *row[1:]] for k, row in enumerate(BODY)]
    report = run(text([HEADER, *body]))
    assert report.gaps == []
    assert report.alarms[0].timestamp == f"{stamp(report.alarms[0].sample).isoformat()}+01:00"


def test_a_date_that_reads_both_ways_is_quoted_unless_the_order_is_given(run):
    content = text(
        [HEADER, *([f"01/02/2024 10:{k // 60}:{k % 60:02}", *r[1:]] for k, r in enumerate(BODY))]
    )
    content = re.sub(r" 10:(\d):", r" 10:0\1:", content)
    assert run(content).alarms[0].timestamp.startswith("01/02/2024 10:1")
    assert run(content, date_order="dmy").alarms[0].timestamp.startswith("2024-02-01T10:1")
    assert run(content, date_order="mdy").alarms[0].timestamp.startswith("2024-01-02T10:1")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (text([HEADER]), "no rows"),
        (bytes(range(256)) * 9, "binary"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"PAR1\x15 cut short", "Parquet"),
        (b"\xd0\xcf\x11\xe0", "save it as"),
        (inserted(301, [*BODY[0], "7"]), "row 300.* 6 fields"),
        (inserted(301, HEADER[::-1]), "second header"),
        (inserted(301, [*BODY[0][:4], '"open']), "Line 302 has a quote"),
        (respell(lambda _: "high", columns=[2]), "'level' holds text, such as 'high'"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_file_that_cannot_be_read_gets_a_message_with_the_cause(run, content, message):
    with pytest.raises(ValueError, match=message):
        run(content)


def test_a_missing_extra_is_named_and_arrays_do_not_need_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match=r"physmark\[logs\]"):
        run(CLEAN)
    pump, readings = record(**OPTIONS)
    assert physmark.audit(watermark=pump, outputs=readings).verdict == "alarm"


NAMES = ["u", "Level, tank 1 [cm]", "Level, tank 2 [cm]", "y1", "y2", "Y2", "twin", "twin"]
NAMED = text([[f'"{name}"' for name in NAMES], *([f"{k}.5"] * len(NAMES) for k in range(9))])


@pytest.mark.parametrize(
    ("outputs", "expected"),
    [
        ("level, TANK 2 [cm],Y1", ["Level, tank 2 [cm]", "y1"]),
        ("level* [cm]", NAMES[1:3]),
        (["y[1]", "y1"], ["y1"]),
        ("Y2", ["Y2"]),
        (["#7", 3], ["twin #7", "y1"]),
        ("*", [*NAMES[1:6], "twin #6", "twin #7"]),
    ],
)
def test_columns_go_by_name_pattern_or_position(run, outputs, expected):
    assert run(NAMED, watermark="U", outputs=outputs).outputs == expected


def test_of_two_patterns_the_narrower_keeps_its_columns(run):
    report = run(NAMED, watermark="y*", outputs="*")
    assert (report.watermark, report.outputs[:3]) == (["y1", "y2", "Y2"], NAMES[:3])


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        ("twim", r"'twim'.*did you mean 'twin'.*'u', 'Level, tank 1 \[cm\]'"),
        ("twin", "2 columns are named 'twin'.*'#6' or '#7'"),
        ("y1,u", "'u' was chosen as both"),
        ("", "No column was given"),
    ],
)
def test_a_wrong_choice_of_columns_is_explained(run, outputs, message):
    with pytest.raises(ValueError, match=message):
        run("Title\n" + NAMED, watermark="u", outputs=outputs)
