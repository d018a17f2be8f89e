"""Text tables with date-times, durations, several kinds of row, and damage."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support import quiet

from skart_stream.readers import Reader, ReadError, read

pytestmark = quiet

START = datetime(2024, 3, 4, 22, tzinfo=UTC)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.txt"


@pytest.fixture
def load(path):
    def load(text, *columns, **options):
        path.write_text(text, encoding="utf-8")
        return read(path, *columns, **options)

    return load


def said(columns, code=None):
    return " ".join(note.message for note in columns.notes if code in (None, note.code))


def log(spelling, minutes, header="when,queue\n", delimiter=","):
    moments = [START + timedelta(minutes=each) for each in minutes]
    rows = [f"{each:{spelling}}{delimiter}{i * 7 % 10}\n" for i, each in enumerate(moments)]
    return header + "".join(rows), [each.timestamp() for each in moments]


UNEVEN = np.cumsum([1, 9, 2, 30] * 20).tolist()


@pytest.mark.parametrize(
    ("spelling", "header", "delimiter"),
    [
        ("%Y-%m-%dT%H:%M:%S.%f%z", "when,queue\n", ","),
        ("%d.%m.%Y %H:%M", "when;queue\n", ";"),
        ('"%b %d, %Y %I:%M %p"', "when,queue\n", ","),
        ("%Y-%m-%d,%H:%M:%S", "when,hour,queue\n", ","),
        ("%Y-%m-%d %H:%M:%S", "day when queue\n", " "),
    ],
)
def test_date_times_are_the_clock_and_no_series(load, spelling, header, delimiter):
    text, times = log(spelling, UNEVEN, header, delimiter)
    weighted, plain = load(text, time_column="when"), load(text)
    assert weighted.times["queue"].tolist() == times
    assert "as seconds" in said(weighted)
    assert list(plain) == ["queue"]
    assert said(plain, "uneven")


def test_a_table_with_no_header_is_not_split_inside_its_stamps(load):
    text, times = log("%Y-%m-%d %H:%M:%S", UNEVEN, header="")
    assert load(text, time_column=1).times["2"].tolist() == times


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_day_and_month(load, spelling):
    proven, times = log(
        spelling, [i // 20 for i in range(1100)] + [14_000]
    )  # By its last row alone.
    columns = load(proven, time_column="when")
    assert columns.times["queue"].tolist() == times
    assert "ambiguous" not in said(columns)

    text, times = log(spelling, UNEVEN)
    columns = load(text, time_column="when")
    assert columns.times["queue"].tolist() == times
    assert "ambiguous" in said(columns, "date_order")

    one_day = log(spelling, range(50))[0]
    columns = load(one_day, time_column="when")
    assert set(np.diff(columns.times["queue"])) == {60}
    assert "ambiguous" in said(columns)

    far_apart = log(spelling, [0, 1, 2, 10_000, 10_001])[0]
    for text, options in (far_apart, {}), (one_day, {"growing": True}):
        with pytest.raises(ReadError, match="Day and month are ambiguous"):
            load(text, time_column="when", **options)
        assert "were not checked" in said(load(text, **options))


def test_a_faulty_date_matters_only_if_it_is_needed(load):
    text = log("%Y-%m-%d %H:%M", range(50))[0] + "2024-02-30 00:00,5\n2024-03-05 00:00,1\n"
    assert len(load(text)["queue"]) == 52
    with pytest.raises(ReadError, match=r"line 52: .* not a date-time"):
        load(text, time_column="when")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("job,took\na,12ms\nb,1m30s\nc,0\nd,5m\n", [0.012, 90, 0, 300]),
        ("took\n0:01:30\n0:00:02.5\n1:00:00\n", [90, 2.5, 3600]),
        ("took\n900 µs\n1.5 ms\n800 µs\n", [0.0009, 0.0015, 0.0008]),
        ("step;took\n1;1,5 s\n2;250 ms\n3;2,25 s\n", [1.5, 0.25, 2.25]),
    ],
)
def test_durations_are_seconds(load, text, expected):
    columns = load(text)
    assert {name: values.tolist() for name, values in columns.items()} == {"took": expected}
    assert "durations in column 'took' as seconds" in said(columns)


def test_what_only_looks_like_a_series_of_durations(load):
    rows = [
        f"{i % 3 + 1}m,5s,12:00:{i:02},{i % 4 or '--'}{'s' * bool(i % 4)},{i % 7}\n"
        for i in range(20)
    ]
    found = load("depth,limit,at,left,x\n" + "".join(rows))
    assert list(found) == ["left", "x"]
    assert (len(found["left"]), len(found["x"])) == (15, 20)
    assert "Skipped a missing value of 'left'. (5 in all.)" in said(found)
    with pytest.raises(ReadError, match=r"line 5: '7' .* with a unit"):
        load("took\n1ms\n3ms\n2ms\n7\n", "took")


def test_an_earlier_release_s_position_keeps_its_columns(path):
    rows = [f"{i},2024-01-01T00:{i:02},{i % 3}ms,{i % 7}\n" for i in range(60)]
    path.write_text("step,when,took,x\n" + "".join(rows[:30]))
    with Reader(path, ["x"], growing=True) as reader:
        list(reader)
    position = json.loads(json.dumps(reader.position)) | {"last": 29.0}
    position["steps"]["usual"] = 1.0
    del position["table"]["memory"]["reads_times"], position["table"]["memory"]["damaged"]
    path.write_text("step,when,took,x\n" + "".join(rows))
    columns = read(path, growing=True, resume=position)
    assert (list(columns), len(columns["x"]), said(columns, "uneven")) == (["x"], 30, "")


@pytest.mark.parametrize("users", [1, 300, 1500])
def test_where_picks_a_kind_of_row_of_any_length(load, users):
    text = "RUN\tShop\tshop\t100\t \t3.9\n" + "USER\tBuy\tSTART\t100\n" * users
    text += "".join(f"REQUEST\t\tcart\t{i}\t{i % 9}\tOK\t \nERROR\tlate\n" for i in range(40))
    columns = load(text + "USER\tBuy\tEND\t200", 5, where={1: "REQUEST"})
    assert columns["5"].tolist() == [i % 9 for i in range(40)]
    assert {note.code for note in columns.notes} <= {"columns", "title"}
    for cut in "REQUEST\t\tcart\t50", "REQUEST\t\tcart\t5\t1\tOK\t \t7":
        with pytest.raises(ReadError, match="Expected 6 fields"):
            load(f"{text}{cut}\n", 5, where={1: "REQUEST"})


def test_the_kept_rows_say_which_columns_are_numbers(load):
    text = "kind,value\n" + "".join(
        f"state,busy\nstate,idle\nstate,up\nwait,{i % 5}\n" for i in range(30)
    )
    assert load(text, where={"kind": "wait"})["value"].tolist() == [i % 5 for i in range(30)]


@pytest.mark.parametrize(
    ("top", "row", "line"),
    [
        ("station,wait\nnorth,oops\n", "north,{}.5\n", 2),
        ("station,wait\njob0,late\njob0,late\n", "job{0},{0}.5\n", 2),
        ("when,wait\n2024-01-01,oops\n", "2024-01-0{0},{0}.5\n", 2),
    ],
)
def test_a_faulty_first_row_is_no_header(load, top, row, line):
    with pytest.raises(ReadError, match=f"line {line}: .* is not a number"):
        load(top + "".join(map(row.format, (5, 2, 7, 1, 3))))


@pytest.mark.parametrize(("top", "row"), [("north,oops\n", "north,{}\n"), ("a\npending\n", "{}\n")])
def test_a_header_that_may_be_a_faulty_row_gets_a_warning(load, top, row):
    found = load(top + "".join(map(row.format, (5, 2, 7, 1, 3))))
    assert [each.tolist() for each in found.values()] == [[5, 2, 7, 1, 3]]
    assert "header" in {note.code for note in found.notes}


def test_names_in_brackets_are_no_units(load):
    top = '"BehaviorSpace results"\n"min-pxcor","max-pxcor","wraps"\n"-5","5","1"\n'
    rows = "".join(f'"1","{i}","{i % 4}"\n' for i in range(20))
    for names in ["[run number]", "[step]", "sheep"], ["[trial]", "[step]", "sheep"]:
        header = ",".join(f'"{name}"' for name in names)
        assert list(load(f"{top}{header}\n{rows}", [1, 2, 3])) == names


@pytest.mark.parametrize(
    ("row", "glued"), [("{0},{1}.5\n", "50,4.51,2.5\n"), ("{1}.5\n", "4.2.5\n")]
)
def test_a_line_that_a_restart_wrote_on(load, row, glued):
    rows = [row.format(i, i * i % 11) for i in range(100)]
    text = "".join([*rows[:50], glued, *rows[50:], glued])
    with pytest.raises(ReadError, match=r"line 51: .* a restart appended to it.*skip_damaged=True"):
        load(text)
    columns = load(text, skip_damaged=True)
    assert [x.tolist() for x in columns.values()] == [[i * i % 11 + 0.5 for i in range(100)]]
    assert "2 in all" in said(columns, "damaged")
    with pytest.raises(ReadError, match="too many to skip"):
        load(text + glued * 30, skip_damaged=True)


def test_rows_of_another_kind_point_to_where(load):
    with pytest.raises(ReadError, match=r"line 21: .* several kinds of row.*where="):
        load("REQUEST,5,7\nREQUEST,2,1\n" * 10 + "USER,4\n")


def test_superseded_rows_are_known_by_their_steps_and_not_their_stamps(load):
    steps = [*range(30), *range(20, 40)]
    text = "step,at,x\n" + "".join(f"{s},2024-01-01T00:{i:02},{i}\n" for i, s in enumerate(steps))
    assert load(text, "x", drop_superseded=True)["x"].tolist() == [*range(20), *range(30, 50)]
