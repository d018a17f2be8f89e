"""Spreadsheets, as xlsx and as ods."""

import datetime
import io
import sys
import zipfile

import openpyxl
import pytest
from support import quiet
from test_compression import written
from test_readers import lists, note_codes

from skart_stream import MissingExtraError
from skart_stream.readers import Reader, ReadError, read

pytestmark = quiet

WAITS = [i * 7 % 11 + 0.5 for i in range(20)]
ROWS = [[i, wait] for i, wait in enumerate(WAITS)]
HEADER = ["step", "wait"]


def xlsx(*sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for number, rows in enumerate(sheets, 1):
        sheet = workbook.create_sheet(f"Run {number}")
        for row in rows:
            sheet.append(row)
    return written(workbook.save)


def archive(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as opened:
        for name, data in members.items():
            opened.writestr(name, data)
    return file.getvalue()


def edited(data, name, old, new):
    with zipfile.ZipFile(io.BytesIO(data)) as opened:
        members = {each: opened.read(each) for each in opened.namelist()}
    assert old in members[name]
    return archive(members | {name: members[name].replace(old, new, 1)})


def ods_cell(value):
    kind, text = 'office:value-type="{}" office:{}value="{}"'.format, ""
    if value is None:
        attributes = ""
    elif isinstance(value, datetime.datetime):
        attributes = kind("date", "date-", value.isoformat())
    elif isinstance(value, datetime.timedelta):
        attributes = kind("time", "time-", f"PT00H00M{value.seconds:02}S")
    elif not isinstance(value, str):
        attributes = kind("float", "", value)
    elif value.startswith("="):
        attributes = f'table:formula="of:{value}"'
    elif value.endswith("!"):  # OpenOffice saves an error with the value 0.
        attributes, text = 'table:formula="of:=1/0" ' + kind("float", "", 0), value
    else:
        attributes, text = 'office:value-type="string"', value
    return f"<table:table-cell {attributes}><text:p>{text}</text:p></table:table-cell>"


def ods(*sheets):
    tables = "".join(
        f'<table:table table:name="Run {number}">'
        + "".join(
            f"<table:table-row>{''.join(map(ods_cell, row or [None]))}</table:table-row>"
            for row in rows
        )
        # LibreOffice fills a styled sheet to its end like this.
        + '<table:table-row table:number-rows-repeated="1048000">'
        '<table:table-cell table:number-columns-repeated="1024"/></table:table-row></table:table>'
        for number, rows in enumerate(sheets, 1)
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    return archive(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f"{tables}</office:spreadsheet></office:body></office:document-content>",
        }
    )


@pytest.fixture(params=[xlsx, ods])
def book(request):
    return request.param


@pytest.fixture
def load(tmp_path):
    def load(data, *columns, **options):
        (tmp_path / "book").write_bytes(data)
        return read(tmp_path / "book", *columns, **options)

    return load


def test_the_table_is_found_among_titles_and_remarks(load, book):
    rows = [["Queue study"], [], HEADER, ["-", "s"], *ROWS[:9], [], HEADER, *ROWS[9:]]
    rows[5] = [*rows[5], None, "mean", 5.5]
    found = load(book([[], *([None, *row] for row in [*rows, ["Made by the model"]])]))
    assert lists(found) == lists(load(book([HEADER, *ROWS]))) == {"wait": WAITS}
    assert {"title", "blank", "text", "beside_table"} <= note_codes(found)
    assert lists(load(book([[None, wait] for wait in WAITS]))) == {"2": WAITS}


def test_a_row_may_begin_like_a_comment(load, book):
    assert lists(load(book([["job", "wait"], *([f"#{i}", x] for i, x in ROWS)]))) == {"wait": WAITS}


def test_sheets_are_blocks(load, book, tmp_path):
    data = book([["Read me first"]], [HEADER, *ROWS], [], [["wait"], [2.5], [1.5], ["?"]])
    found = load(data)
    assert lists(found) == {"wait": WAITS}
    assert any("4 'Run 4'. Choose another with block=" in note.message for note in found.notes)
    with Reader(tmp_path / "book") as reader:
        assert reader.blocks == [2, 4]
    assert lists(load(data, block=4, skip_missing=True)) == {"wait": [2.5, 1.5]}
    for block, cause in (3, "no rows"), (4, "sheet 'Run 4', row 4"), (5, "no sheet 5"):
        with pytest.raises(ReadError, match=cause):
            load(data, block=block)


@pytest.mark.parametrize(
    "total", [["Total", sum(WAITS)], ["Mean:", sum(WAITS) / 20], [None, sum(WAITS)]]
)
def test_totals_are_left_out(load, book, total):
    assert lists(load(book([HEADER, *ROWS, [], total]))) == {"wait": WAITS}


def test_a_label_alone_only_warns(load, book):
    found = load(book([HEADER, *ROWS, ["Total", 12.5]]))
    assert found["wait"].tolist() == [*WAITS, 12.5]
    assert "summary_row" in {note.code for note in found.notes}


@pytest.mark.parametrize("place", [0, 5, 20])
def test_an_error_cell_is_neither_blank_nor_zero(load, book, place):
    data = book([[cell] for cell in ["wait", *WAITS[:place], "#DIV/0!", *WAITS[place:]]])
    with pytest.raises(ReadError, match=f"row {place + 2}: .*#DIV/0!"):
        load(data)
    assert lists(load(data, skip_missing=True)) == {"wait": WAITS}


@pytest.mark.parametrize(
    ("cell", "cause"),
    [("=1+1", "no saved result"), ("slow", "not a number"), ("1,234", "thousands mark")],
)
def test_a_cell_that_is_no_number(load, book, cell, cause):
    with pytest.raises(ReadError, match=f"row 7: .*{cause}"):
        load(book([HEADER, *ROWS[:5], [5, cell], *ROWS[6:]]), skip_missing=True)


@pytest.mark.parametrize("mark", ".,")
def test_numbers_stored_as_text(load, book, mark):
    rows = [[i, f" {x}".replace(".", mark) if i % 3 else x] for i, x in ROWS]
    assert lists(load(book([HEADER, *rows]))) == {"wait": WAITS}


def test_dates_and_durations_are_seconds(load, book):
    start, times = datetime.datetime(2024, 3, 1), [3600 * i * i for i in range(6)]
    rows = [
        [start + datetime.timedelta(seconds=time), datetime.timedelta(seconds=9 - i), "ab"[i % 2]]
        for i, time in enumerate(times)
    ]
    data = book([["when", "wait", "kind"], *rows])
    assert lists(load(data, where={"kind": "b"})) == {"wait": [8, 6, 4]}
    assert (load(data, time_column="when").times["wait"] - 1709251200).tolist() == times


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ("{}ms".format, 13),
        ("{}ms".format, "13"),
        (lambda seconds: datetime.timedelta(seconds=seconds), 0.25),
        (float, datetime.timedelta(seconds=13)),
    ],
)
def test_durations_and_bare_numbers_are_not_mixed(load, book, usual, odd):
    cells = [usual(int(wait) + 1) for wait in WAITS]
    with pytest.raises(ReadError, match=r"row 7: .*not written like the rest"):
        load(book([["wait"], *([cell] for cell in [*cells[:5], odd, *cells[5:]])]))


@pytest.mark.parametrize("zero", [0, "0"])
def test_a_duration_of_zero_needs_no_unit(load, book, zero):
    cells = ["12ms", "15ms", zero, "11ms", "1.5s", "9ms"]
    found = load(book([["wait"], *([cell] for cell in cells)]))
    assert lists(found) == {"wait": [0.012, 0.015, 0, 0.011, 1.5, 0.009]}


def test_day_and_month_are_not_guessed(load, book):
    def days(*numbers):
        data = book([["day", "x"], *([f"{day:02}/01/1970", 1.5] for day in numbers)])
        return (load(data, time_column="day").times["x"] / 86400 + 1).tolist()

    assert days(2, 3, 13) == [2, 3, 13]
    with pytest.raises(ReadError, match="either way round"):
        days(2, 3, 4)


def test_what_would_fill_memory_is_refused(load):
    plain, sheet = xlsx([HEADER, *ROWS]), "xl/worksheets/sheet1.xml"
    row, cell = b"<table:table-row", b'<table:table-cell office:value-type="float"'
    many = row + b' table:number-rows-repeated="999999999"'
    wide = cell + b' table:number-columns-repeated="999999999"'
    for data, cause in [
        (edited(plain, sheet, b'r="B21"', b'r="XFD1048576"'), "row 1,048,576 and column 16,384"),
        (edited(plain, sheet, b'r="B21"', b'r="H1000000"'), "mostly empty"),
        (edited(plain, sheet, b"<row", b" " * (33 << 20) + b"<row"), "expands to over"),
        (edited(plain, sheet, b"<worksheet", b"<!DOCTYPE a><worksheet"), "document type"),
        (edited(ods(ROWS), "content.xml", row, many), "16,777,216 cells"),
        (edited(ods(ROWS), "content.xml", cell, wide), "16,777,216 cells"),
        (ods([['<text:s text:c="9999999999"/>']]), "expands to over"),
    ]:
        with pytest.raises(ReadError, match=cause):
            load(data)


def test_other_archives_and_damage(load, book):
    for data, cause in [
        (archive({"run.csv": "1\n2\n"}), "zip archive.*Unpack"),
        (archive({"xl/workbook.bin": ""}), "xlsb"),
        (book(ROWS)[:-30], "damaged"),
        (edited(ods(ROWS), "content.xml", b'value="0"', b'value="x"'), "damaged"),
    ]:
        with pytest.raises(ReadError, match=cause):
            load(data)


def test_the_extra_is_named(load, book, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(MissingExtraError, match=r"\[spreadsheets\]"):
        load(book(ROWS))
