"""Spreadsheets, as xlsx and as ods."""

import datetime
import hashlib
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH
from openpyxl.worksheet.formula import ArrayFormula
from openpyxl.worksheet.table import Table
from support import quiet
from test_compression import written
from test_readers import lists, note_codes

from skart_stream import summarize
from skart_stream.readers import Reader, ReadError, read

pytestmark = quiet

WAITS = [i * 7 % 11 + 0.5 for i in range(20)]
ROWS = [[i, wait] for i, wait in enumerate(WAITS)]
HEADER = ["step", "wait"]


def xlsx(*sheets, then=lambda sheet: None):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for number, rows in enumerate(sheets, 1):
        sheet = workbook.create_sheet(f"Run {number}")
        for row in rows:
            sheet.append([x[0] + f"<{x[1]}>" if isinstance(x, tuple) else x for x in row])
    then(sheet)
    # A cell may be a formula and its saved result, which openpyxl cannot write.
    members = unpacked(written(workbook.save))
    saved = re.compile(rb"&lt;([^&]*)&gt;</f><v(?: ?/>|></v>)")
    return archive({name: saved.sub(rb"</f><v>\1</v>", x) for name, x in members.items()})


def archive(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as opened:
        for name, data in members.items():
            opened.writestr(name, data)
    return file.getvalue()


def unpacked(data):
    with zipfile.ZipFile(io.BytesIO(data)) as opened:
        return {each: opened.read(each) for each in opened.namelist()}


def edited(data, name, old, new):
    members = unpacked(data)
    assert old in members[name]
    return archive(members | {name: members[name].replace(old, new, 1)})


def ods_cell(value):
    kind, text = 'office:value-type="{}" office:{}value="{}"'.format, ""
    if value is None:
        attributes = ""
    elif isinstance(value, datetime.datetime):
        attributes = kind("date", "date-", value.isoformat())
    elif isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        period = f"PT{minutes // 60:02.0f}H{minutes % 60:02.0f}M{seconds:09.6f}S"
        attributes = kind("time", "time-", "-" * (value.days < 0) + period)
    elif isinstance(value, bool):
        attributes = kind("boolean", "boolean-", str(value).lower())
    elif isinstance(value, tuple):
        attributes = f'table:formula="of:{value[0]}" ' + kind("float", "", value[1])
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
    [("=1+1", "never calculated"), ("slow", "not a number"), ("1,234", "thousands mark")],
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
    with pytest.raises(ReadError, match=r"row 7: .*(a duration with a|in the same) unit"):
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
    with pytest.raises(ReadError, match="Day and month are ambiguous"):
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


def test_a_stray_cell_on_another_sheet_does_no_harm(load):
    data = edited(
        xlsx([HEADER, *ROWS], [[1]]), "xl/worksheets/sheet2.xml", b'r="A1"', b'r="XFD1048576"'
    )
    assert lists(load(data)) == {"wait": WAITS}


def test_other_archives_and_damage(load, book):
    for data, cause in [
        (archive({"run.csv": "1\n2\n"}), "zip archive.*Unpack"),
        (archive({"xl/workbook.bin": ""}), "xlsb"),
        (book(ROWS)[:-30], "damaged"),
        (edited(ods(ROWS), "content.xml", b'value="0"', b'value="x"'), "damaged"),
    ]:
        with pytest.raises(ReadError, match=cause):
            load(data)


@pytest.mark.parametrize("scale", [2e-6, 2e-4, -2, 20_000, -20_000])
def test_durations_keep_their_digits_sign_and_days(load, book, scale):
    waits = [datetime.timedelta(seconds=scale * x) for x in WAITS]
    found = load(book([["wait"], *([x] for x in waits)]))
    assert lists(found) == {"wait": [x.total_seconds() for x in waits]}


@pytest.mark.parametrize("code", ["[h]:mm:ss", "mm:ss.0", "h:mm", "d hh:mm", "[$-409]h:mm;@"])
@pytest.mark.parametrize("scale", [2e-9, -2, 20_000])
def test_a_duration_in_any_format(load, code, scale):
    def style(sheet):
        for time, plain in sheet["A2:B21"]:
            time.number_format, plain.number_format = code, '[Red]0.0\\d "hours"'

    found = load(xlsx([["a", "b"], *([scale * x / 86400, x] for x in WAITS)], then=style))
    assert found["a"] == pytest.approx(scale * np.array(WAITS), rel=1e-12, abs=0)
    assert found["b"].tolist() == WAITS


@pytest.mark.parametrize(
    "book", [xlsx, ods, lambda x: xlsx(x, then=lambda s: setattr(s.parent, "epoch", MAC_EPOCH))]
)
def test_date_times_keep_their_microseconds(load, book):
    start = datetime.datetime(2024, 3, 1, 10)
    rows = [[start + datetime.timedelta(microseconds=250 * i), x] for i, x in ROWS]
    times = load(book([["when", "wait"], *rows]), time_column="when").times["wait"]
    # The 16 digits of a number of days resolve 0.9 microseconds.
    assert times - 1709287200 == pytest.approx(250e-6 * np.arange(20), abs=1.5e-6)


def test_a_released_position_knows_rounded_durations(load, book):
    data = book([["wait"], *([datetime.timedelta(seconds=x + 1e-4)] for x in WAITS)])
    digest = hashlib.sha256(2 * np.array(WAITS[:15]).tobytes()).hexdigest()[:32]
    position = {"table": {"rows": 15, "digest": digest}, "last": None, "found": True}
    found = load(data, resume=position | {"format": "spreadsheet"})
    assert (lists(found), "rounded" in note_codes(found)) == ({"wait": WAITS[15:]}, True)


def with_formulas(*results):
    """A further column for each function, which gives the saved result from the wait."""
    rows = [[i, x, *((f"=B{i + 2}*2", f(x)) for f in results)] for i, x in ROWS]
    return [[*HEADER, *"ab"[: len(results)]], *rows]


@pytest.mark.parametrize("saved", [0, None])
def test_formulas_that_were_never_calculated(load, book, saved):
    rows = with_formulas(lambda x: 0)
    if saved is None:
        rows[1:] = [[i, x, formula] for i, x, (formula, _) in rows[1:]]
    found = load(data := book(rows))
    assert lists(found) == lists(load(data, "wait")) == {"wait": WAITS}
    assert any("'a' were never calculated" in note.message for note in found.notes)
    assert not any("calculated" in note.message for note in load(data, "wait").notes)
    for options in {"columns": "a"}, {"by": "a"}, {"where": {"a": 0}}:
        with pytest.raises(ReadError, match="never calculated"):
            load(data, options.pop("columns", "wait"), **options)
    with pytest.raises(ReadError, match="never calculated"):
        load(book([row[2:] for row in rows]))


def test_a_formula_may_give_empty_text(load):
    data, sheet = xlsx([HEADER, *ROWS, [20, "=1"]]), "xl/worksheets/sheet1.xml"
    cell = re.search(rb'<c r="B22".*?</c>', unpacked(data)[sheet])[0]
    with pytest.raises(ReadError, match="never calculated"):
        load(edited(data, sheet, cell, b'<c r="B22" t="str"><f>1</f></c>'), skip_missing=True)
    data = edited(data, sheet, cell, b'<c r="B22" t="str"><f>""</f><v/></c>')
    data = edited(data, "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    assert lists(load(data, skip_missing=True)) == {"wait": WAITS}


def test_an_array_formula_covers_its_whole_range(load):
    rows = [[*HEADER, "a"], *([i, x, 0] for i, x in ROWS)]
    rows[1][2] = ArrayFormula("C2:C21", "=B2:B21*2<0>")
    with pytest.raises(ReadError, match="never calculated"):
        load(xlsx(rows), "a", where={"step": 9})


def test_saved_results_are_trusted_and_a_column_of_zeros_is_doubted(load, book):
    found = load(book(with_formulas(lambda x: x - 0.5)))
    assert found["a"].tolist() == [x - 0.5 for x in WAITS]
    assert note_codes(found) <= {"format", "columns"}
    found = load(book(with_formulas(lambda x: 2 * x, lambda x: 0)))
    assert found["b"].tolist() == [0] * 20
    assert "uncalculated" in {each.code for each in summarize(found)["b"].warnings}


@pytest.mark.parametrize("total", [20, ("=SUBTOTAL(104,[wait])", 10.5), ("=1", 0)])
def test_declared_totals_are_left_out(load, total):
    def tables(sheet):
        sheet.add_table(Table(displayName="Runs", ref="A1:B22", totalsRowCount=1))
        sheet.add_table(Table(displayName="Side", ref="D1:D3", totalsRowCount=1))
        sheet["D1"], sheet["D2"], sheet["D3"] = "other", 1, 1

    found = load(xlsx([HEADER, *ROWS, [20, total]], then=tables))
    assert lists(found) == {"wait": WAITS}
    assert [", row 22:" in x.message for x in found.notes if x.code == "totals"] == [True]


@pytest.mark.parametrize(
    "formulas",
    [["=MAX(B2:B21)", "=STDEV($B$2:$B$21)"], ["=COUNT([.B2:.B21])"], ["=SUBTOTAL(104;[wait])"]],
)
@pytest.mark.parametrize("saved", [0, 3.25])
def test_a_formula_over_its_own_column_is_no_row(load, book, formulas, saved):
    found = load(book([HEADER, *ROWS, *([None, (x, saved)] for x in formulas)]))
    assert (lists(found), note_codes(found) - {"format", "columns"}) == (
        {"wait": WAITS},
        {"totals"},
    )


@pytest.mark.parametrize(
    "formula", ["=AVERAGE(B$2:B{})+1", "=SUM(A2:A{})", "=MAX(Other!B2:B{})", "=A{}/MAX([step])"]
)
def test_a_formula_in_each_row_is_no_total(load, book, formula):
    rows = [[i, (formula.format(i + 1), x) if i else x] for i, x in ROWS]
    assert lists(load(book([HEADER, *rows]))) == {"wait": WAITS}


STATISTICS = [[None, "wait", "step"], ["Min", 1, 1], ["Max", 19, 19], ["SD", 3, 6]]
COUNTS = [["from", "count"], *([i, 2] for i in range(14))]


def placed(*tables):
    grid = np.full((45, 10), None)
    for table, row, column in tables:
        grid[row : row + len(table), column : column + len(table[0])] = table
    return grid.tolist()


@pytest.mark.parametrize(
    ("other", "row", "column"),
    [
        *((STATISTICS, row, column) for row in (15, 16, 17, 20) for column in (0, 1, 6, 7)),
        (STATISTICS, 0, 4),
        (STATISTICS, 38, 4),
        (COUNTS, 0, 4),
        *((COUNTS, row, column) for row in (14, 19) for column in (1, 7)),
        (COUNTS[:5], 38, 4),
        (STATISTICS[1:], 38, 4),
    ],
)
def test_another_table_is_left_out(load, book, other, row, column):
    found = load(book(placed(([HEADER, *ROWS], 16, 4), (other, row, column))))
    assert (lists(found), "beside_table" in note_codes(found)) == ({"wait": WAITS}, True)


def test_spacers_and_short_columns_belong_to_the_table(load, book):
    main, other = [HEADER, *ROWS], [["x"], *([-x] for x in WAITS)]
    found = load(book(placed((main, 0, 0), (other, 0, 3), ([["y"], [4.5], [2.5]], 0, 4))), "x")
    assert (lists(found), note_codes(found)) == ({"x": [-x for x in WAITS]}, {"format"})
    data = book(placed((main, 0, 0), ([["y", "why"], [4.5, "late"], [2.5, "lost"]], 0, 2)))
    assert lists(load(data, "y", skip_missing=True)) == {"y": [4.5, 2.5]}
    with pytest.raises(ReadError, match=r"row 8: .*not a number"):
        load(book([HEADER, *ROWS[:5], [], [5, "slow"], *ROWS[6:]]))


def test_advice_leads_to_the_right_result(load, book):
    data = book([[20], *([x] for x in WAITS)])
    assert any("skip_lines=1" in note.message for note in load(data).notes)
    assert lists(load(data, skip_lines=1)) == {"1": WAITS}
    with pytest.raises(ReadError, match="Leave out join_blocks"):
        load(data, join_blocks=True)
    data = book([["wait"], [2.5], ["1,250"], [1.5]])
    assert lists(load(data, decimal=",")) == {"wait": [2.5, 1.25, 1.5]}


def test_a_hidden_sheet_is_passed_over(load):
    def hide(sheet):
        sheet.parent["Run 1"].sheet_state, sheet.parent.active = "hidden", 1

    style = b'<style:style style:name="h"><style:table-properties table:display="false"/>'
    data = edited(
        ods([[1.5]], [HEADER, *ROWS]),
        "content.xml",
        b"<office:body>",
        style + b"</style:style><office:body>",
    )
    data = edited(data, "content.xml", b'"Run 1"', b'"Run 1" table:style-name="h"')
    assert (
        lists(load(data))
        == lists(load(xlsx([[1.5]], [HEADER, *ROWS], then=hide)))
        == {"wait": WAITS}
    )


def test_styled_text_is_joined(load):
    runs = b"<r><t>wa</t></r><r><t>it</t></r><rPh><t>x</t></rPh>"
    data = xlsx([HEADER, *ROWS])
    part = next(name for name, x in unpacked(data).items() if b"<t>wait</t>" in x)
    assert list(load(edited(data, part, b"<t>wait</t>", runs))) == ["wait"]
    data = ods([["step", "the<text:s/><text:span>wa</text:span>it"], *ROWS])
    assert list(load(data)) == ["the wait"]
