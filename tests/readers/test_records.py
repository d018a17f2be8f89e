"""Formats that are streams of records: NAMD, AMBER, ping, key=value, OMNeT++ and JSON."""

import io
import json
import sys

import numpy as np
import pytest

from skart_stream.readers import Reader, ReadError
from skart_stream.readers._formats.json import document as json_document
from skart_stream.readers._io import input as _input
from skart_stream.readers._reader import joined
from skart_stream.readers._tables.records import scanner

X = [round(5 + 3 * float(np.sin(i * i)), 3) for i in range(40)]
Y = [round(x + 100, 3) for x in X[::-1]]


@pytest.fixture
def load(tmp_path):
    """Reads text, or anything else as JSON. Gives the series as lists, the times and the notes."""

    def load(content, columns=None, **options):
        path = tmp_path / "run"
        text = content if isinstance(content, str) else json.dumps(content, indent=1)
        path.write_text(text, encoding="utf-8")
        with Reader(path, columns, **options) as reader:
            pieces = list(reader)
        whole = joined(pieces, list(reader.parts) or reader.names)
        load.times = {name: times.tolist() for name, times in whole.times.items()}
        load.notes = "\n".join(note.message for note in reader.notes)
        return {name: values.tolist() for name, values in whole.items()}

    return load


def each(template, values=X):
    return "".join(template.format(i=i, x=x) + "\n" for i, x in enumerate(values))


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def test_a_format_may_be_named_in_capitals(load):
    assert load(json_lines({"x": x} for x in X), format="JSONL") == {"x": X}


def test_records_have_no_blocks_to_join(load):
    assert load(json_lines({"x": x} for x in X), join_blocks=True) == {"x": X}
    assert "join_blocks=True has no effect" in load.notes


TITLE = "ETITLE:      TS   KINETIC   TEMP\n"
NAMD = "Info: NAMD 2.14 for Linux\n" + TITLE + each("PRESSURE: {i} 1 2\nENERGY: {i} 7.5 {x}\n")


def test_namd_leaves_out_minimisation_and_the_step_that_a_run_repeats(load):
    text = (
        f"TCL: Minimizing for 2 steps\n{TITLE}ENERGY: 0 0.0000 0.0000\nENERGY: 1 9.0 9.0\n"
        "TCL: Running for 2 steps\nENERGY: 1 3.0 301\nENERGY: 2 4.0 302\n"
        "TCL: Running for 1 steps\nENERGY: 2 4.0 302\nENERGY: 3 5.0 303\n"
    )
    assert load(text) == {"KINETIC": [3, 4, 5], "TEMP": [301, 302, 303]}
    assert "minimisation. (2 in all.)" in load.notes
    assert "Another run command" in load.notes
    with pytest.raises(ReadError, match="no ENERGY lines of dynamics"):
        load(TITLE + each("ENERGY: {i} 0.0000 0.0000"))


def test_namd_names_rows_that_come_before_the_title_and_counts_columns_as_awk_does(load):
    assert load(f"ENERGY: 9 1.0 300\n{TITLE}ENERGY: 10 2.0 301\n", 4) == {"TEMP": [300, 301]}


def test_namd_damage_is_refused_or_counted(load):
    text = f"{TITLE}ENERGY: 0 1.0 300\nENERGY: 1 2.0\nENERGY: 2 3.0 302\nENERGY: 3 4.0 30"
    with pytest.raises(ReadError, match=r"line 3: Expected 3 values and found 2.*skip_damaged"):
        load(text)
    assert load(text, "TEMP", skip_damaged=True) == {"TEMP": [300, 302]}
    assert "line 3" in load.notes
    assert "line 5: Left out the unfinished" in load.notes


def amber_step(i, x):
    return (
        f" NSTEP = {10 * i:8}   TIME(PS) = {i / 50:9.3f}  TEMP(K) = {x:8}  PRESS ={-1000 - i}.5\n"
        f" 1-4 NB = {i % 3}.0  1-4 EEL =     2.5\n Ewald error estimate:   0.1E-03\n {'-' * 40}\n"
        "  Softcore part of the system:  4 atoms,   TEMP(K)    =   999.00\n\n"
    )


SUMMARY = "".join(
    f"      {heading}\n\n{amber_step(39, 777)}"
    for heading in ("A V E R A G E S   O V E R  20 S T E P S", "R M S  F L U C T U A T I O N S")
)
BANNER = "   Amber 22 PMEMD   2022\n nstlim = 400, ntpr = 10\n"
AMBER = BANNER + "".join(amber_step(i, x) + SUMMARY * (i % 20 == 19) for i, x in enumerate(X))


def test_amber_reads_steps_and_not_averages(load):
    found = load(AMBER)
    assert list(found) == ["TEMP(K)", "PRESS", "1-4 NB", "1-4 EEL"]
    assert (found["TEMP(K)"], found["PRESS"][1]) == (X, -1001.5)
    assert "(4 in all.)" in load.notes
    assert load(AMBER + amber_step(40, 1).partition("\n")[0] + "\n", "temp") == {"TEMP(K)": X}
    assert "unfinished last step" in load.notes


def test_amber_reads_one_region_of_each_step(load):
    text = BANNER + "".join(
        f"| TI region  1\n\n{amber_step(i, x)}| TI region  2\n\n{amber_step(i, y)}"
        for i, (x, y) in enumerate(zip(X, Y, strict=True))
    )
    assert load(text, "TEMP(K)") == {"TEMP(K)": X}
    assert "only region 1 was read" in load.notes
    assert load(text, "TEMP(K)", where={"region": 2}) == {"TEMP(K)": Y}
    assert list(load(text, "TEMP(K)", by="region").values()) == [X, Y]


def test_amber_overflow_is_a_missing_value(load):
    with pytest.raises(ReadError, match=r"line 3: Column 'TEMP\(K\)' has '\*+'"):
        load(BANNER + amber_step(0, "********") + amber_step(1, 2.0))


PING = "PING a (192.0.2.1) 56(84) bytes of data.\n" + each(
    "64 bytes from a (192.0.2.1): icmp_seq={i} ttl=64 time={x} ms"
)


@pytest.mark.parametrize(
    "text",
    [
        PING + "40 packets transmitted, 40 received, 0% packet loss, time 39ms\nrtt min = 1 ms\n",
        each("[1700000000.{i:06}] 64 bytes from 2001:db8::1: icmp_seq={i} ttl=9 time={x} ms"),
        each("16 bytes from 2001:db8::1, icmp_seq={i} hlim=9 time={x} ms"),
        each("64 bytes from 192.0.2.1: seq={i} ttl=64 time={x} ms"),
        each("Reply from 192.0.2.1: bytes=32 time={x}ms TTL=54"),
    ],
    ids=["linux", "stamped", "macos", "busybox", "windows"],
)
def test_ping_times_are_in_milliseconds(load, text):
    assert load(text) == {"time": X}
    assert "was lost" not in load.notes


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-03-01 10:00:{i:02} ",
        "Mar 01 10:00:{i:02} ",
        "10:00:{i:02}.123456 ",
        "17092872{i:02}.5 ",
        "[2024-03-01T10:00:{i:02}Z] [17092872{i:02}.5] ",
        "Fri Mar  1 10:00:{i:02} UTC 2024: ",
        "\a",
    ],
)
@pytest.mark.parametrize("remark", ["", "\a", "\t(same route)", "\nRR: \ta (192.0.2.1)\n\tb"])
def test_ping_with_text_before_and_after_its_replies(load, stamp, remark):
    reply = "64 bytes from a (::1): icmp_seq={i} ident=7 ttl=64 time={x} ms"
    late = stamp + "no answer yet for icmp_seq={i}\n"
    text = each(stamp + "PING a (::1) 56 data bytes", [0]) + each(late + stamp + reply + remark)
    assert load(text) == {"time": X}
    assert load.notes.count("\n") == 0  # It only names the format.
    load(text + each(stamp + "no answer yet for icmp_seq=40", [0]))
    assert "was lost" in load.notes


def test_a_stamp_before_ping_is_a_clock_and_damage_can_be_skipped(load):
    text = each("2024-03-01 10:00:{i:02} 64 bytes from a: icmp_seq={i} ttl=64 time={x} ms")
    load(text, time_column="timestamp")
    assert load.times["time"] == [1709287200 + i for i in range(40)]
    glued = text.splitlines()[0] * 2 + "\n" + text
    with pytest.raises(ReadError, match=r"line 1: .*skip_damaged"):
        load(glued)
    assert load(glued, skip_damaged=True) == {"time": X}


def test_a_reply_does_not_make_another_log_pings(load):
    reply = "64 bytes from a: icmp_seq=1 ttl=64 time=1 ms"
    assert load(f"check: {reply}\n" + each("wait={x}"), "wait") == {"wait": X}
    assert load("wait,raw\n" + each("{x}," + reply), "wait") == {"wait": X}


def test_omnet_events_may_share_a_time(load):
    text = "version 2\nrun a\nvector 0 N power ETV\n" + each("0 {i} {i} 0\n0 {i} {i} {x}")
    assert load(text + "0 0 0 1\n") == {"power": [y for x in X for y in (0, x)] + [1]}
    assert "each of them counts" in load.notes
    assert "goes backwards" in load.notes
    assert not any(option in load.notes for option in ("by=", "where", "drop_superseded"))


def test_ping_counts_losses_across_a_wrap_and_leaves_out_duplicates(load):
    replies = [(65534, ""), (65535, ""), (0, ""), (0, " (DUP!)"), (4, "")]
    text = "".join(f"64 bytes from a: icmp_seq={n} ttl=9 time={n % 7} ms{x}\n" for n, x in replies)
    assert load(text) == {"time": [0, 1, 0, 4]}
    assert "omits them. (3 in all.)" in load.notes


def test_ping_refuses_two_hosts_and_a_bound_for_a_time(load):
    with pytest.raises(ReadError, match="Column 'from' has"):
        load(PING + PING.replace("192.0.2.1", "192.0.2.2"))
    with pytest.raises(ReadError, match="line 1: '<1'"):
        load("Reply from 192.0.2.1: bytes=32 time<1ms TTL=54\n" * 3, skip_damaged=True)


LOGFMT = "level=info msg=starting port=8080\n" + each(
    'ts=2024-03-01T10:00:{i:02}+01:00 msg="got \\"a\\" wait=1" empty= wait={x}ms size={x}'
)


def test_logfmt_has_durations_dates_and_lines_of_other_kinds(load):
    found = load(LOGFMT, time_column="ts")
    assert found == {"wait": pytest.approx([x / 1000 for x in X]), "size": X}
    assert load.times["wait"] == [1709283600 + i for i in range(40)]
    assert "'port' (in few records)" in load.notes
    assert "line 1: Skipped a record" in load.notes


@pytest.mark.parametrize(
    "template",
    ["step = {i}  e = {x}", "step={i},e={x}", "[INFO] (step={i}; e={x})", "step={i} e={x} ms n=a"],
)
def test_spellings_of_key_and_value(load, template):
    assert load(each(template), "e") == {"e": X}
    assert load(each(template).rstrip(), "e") == {"e": X}


@pytest.mark.parametrize(
    ("first", "last", "cause"),
    [
        ("12 ms", "1.5 s", "in the same unit"),
        ("12 kB", "1.5 MB", "in the same unit"),
        ("12", "15ms", "in the same unit"),
        ("12ms", "15", "not a duration"),
        ("12", "1,500", "thousands"),
    ],
)
def test_a_change_of_unit_is_refused_and_cannot_be_skipped(load, first, last, cause):
    with pytest.raises(ReadError, match=f"line 6: .*{cause}"):
        load(f"a={first}\n" * 5 + f"a={last}\n", "a", skip_damaged=True)


def test_lines_that_differ_in_their_words_are_doubted(load):
    text = each("Solving for Ux, residual={x}\nSolving for p, residual=1{x}")
    load(text, "residual")
    assert "probably not one series" in load.notes
    assert load(text, "residual", where={"(text)": "Solving for Ux"}) == {"residual": X}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (each("step = {i} e = {x}"), "6"),
        (each("{i} {x} rate=2"), "2"),
        ("t,e,tags\n" + each("{i},{x},rate=2"), "e"),
        ("t,e\n" + each("{i},{x}") + each("step={i}") * 2, "e"),
        ('{"seed": 1}\nt,e\n' + each("{i},{x}"), "e"),
        ('{\n"seeds": [1]\n}\nt,e\n' + each("{i},{x}"), "e"),
        ("[ID: 12]\nGen\te\n" + each("{i}\t{x}"), "e"),
        ("t\te\tnote\n" + each('{i}\t{x}\t{{"a":1}}'), "e"),
        ("kind t e\n" + each("vector {i} {x}"), "e"),
        (each("ENERGY: {i} {x}"), "3"),
    ],
    ids=range(10),
)
def test_a_plain_table_stays_one(load, text, name):
    assert load(text, name) == {name: X}


VEC = (
    "version 3\nrun a-0\nattr network N\n\nvector 0 N.a wait:vector ETV\nattr unit s\n"
    + each("0\t{i}\t{i}.5\t{x}")
    + 'vector 1 N.a "queue length" TV\nvector 2 N.b "queue length" TV\nvector 3 N.b idle TV\n'
    + each("1\t{i}\t{x}\n2\t{i}.25\t1", Y)
)


def test_omnet_has_a_series_for_each_vector_with_its_own_times(load):
    found = load(VEC, time_column="time")
    assert found == {"wait:vector": X, "N.a.queue length": Y, "N.b.queue length": [1] * 40}
    assert [times[1] for times in load.times.values()] == [1.5, 1, 1.25]
    assert "'idle' (no values)" in load.notes
    assert load(VEC, "wait") == load(VEC, "N.a.wait") == {"wait:vector": X}
    with pytest.raises(ReadError, match="are all called"):
        load(VEC, "queue length")


def test_omnet_runs_are_blocks(load):
    text = VEC + "run a-1\nvector 0 N.a other TV\n" + each("0 {i} {x}", Y)
    assert load(text, "wait") == {"wait:vector": X}
    assert "Only the first run" in load.notes
    assert load(text, block=2) == {"other": Y}


def test_omnet_faults_are_not_passed_over(load):
    with pytest.raises(ReadError, match="line 130: Column 'wait:vector' has 'nan'"):
        load(VEC + "0 50 50 nan\n")
    assert load(VEC + "0 50 50 nan\n", "wait", skip_missing=True) == {"wait:vector": X}
    assert "line 130: Skipped a missing value" in load.notes
    with pytest.raises(ReadError, match=r"line 130: .* fits no vector"):
        load(VEC + "9 50 50 1\n")
    with pytest.raises(ReadError, match="series already"):
        load(VEC, 4, where={1: 0})


def k6_point(metric, i, value):
    data = {"time": f"2024-03-01T10:00:{i:02}Z", "value": value, "tags": {"status": "200"}}
    return {"type": "Point", "metric": metric, "data": data}


K6 = json_lines(
    [{"type": "Metric", "data": {"type": "trend", "contains": "time"}, "metric": "wait"}]
    + [k6_point(name, i, values[i]) for i in range(40) for name, values in (("wait", X), ("b", Y))]
)


def test_k6_metrics_are_not_mixed(load):
    with pytest.raises(ReadError, match=r"line 3: Column 'metric' has 'wait' and also 'b'.*where"):
        load(K6, "data.value")
    assert load(K6, where={"metric": "b"}) == {"data.value": Y}
    assert list(load(K6, "value", by="metric").values()) == [X, Y]


def test_json_lines_find_a_field_that_comes_late(load):
    text = json_lines([{"a": 1}] * 1500 + [{"b": {"c": [0, x]}} for x in X])
    assert load(text, "b.c.1") == {"b.c.1": X}
    assert "(1,500 in all.)" in load.notes
    assert list(load(text)) == ["a"]
    assert "line 1501: Left out 'b.c.0'" in load.notes


def test_json_lines_with_faults(load):
    text = '{"a": 1}\n{"a": null}\n{"a": 3{"a": 4}\nready\n{"a": 5, "a": 9}\n{"a": 6}\n{"a": 7'
    with pytest.raises(ReadError, match=r"line 3: .* not valid JSON"):
        load(text)
    with pytest.raises(ReadError, match=r"line 2: .*skip_missing"):
        load(text, skip_damaged=True)
    assert load(text, skip_damaged=True, skip_missing=True) == {"a": [1, 5, 6]}
    assert all(f"line {number}:" in load.notes for number in (2, 3, 4, 7))


def test_day_and_month_are_not_guessed(load):
    def text(*days):
        return json_lines({"at": f"{day:02}/02/1970", "x": day} for day in days)

    load(text(1, 13), time_column="at")
    assert load.times == {"x": [31 * 86400, 43 * 86400]}
    with pytest.raises(ReadError, match="Day and month are ambiguous"):
        load(text(1, 3), time_column="at")


RECORDS = [{"step": i, "x": x} for i, x in enumerate(X)]


@pytest.mark.parametrize(
    ("document", "name"),
    [
        (X, "1"),
        (json.dumps(X), "1"),
        (list(enumerate(X)), "2"),
        ([list(range(40)), X], "2"),
        (json_lines(enumerate(X)), "2"),
        (RECORDS, "x"),
        (json.dumps(RECORDS), "x"),
        ("[" + ",\n".join(map(json.dumps, RECORDS)) + "]", "x"),
        ("\n".join(json.dumps(record, indent=1) for record in RECORDS), "x"),
        ({"seeds": [1, 2], "run": {"rows": RECORDS}}, "x"),
        ({"seed": 1, "step": list(range(40)), "out": {"x": X}}, "out.x"),
        ({"x": dict(enumerate(X))}, "x"),
        (f"```json\n// run 7\n{json.dumps(RECORDS, indent=1)}\n```\n", "x"),
        ({"columns": ["x"], "index": list(range(40)), "data": [[x] for x in X]}, "x"),
    ],
    ids=range(14),
)
def test_shapes_of_json(load, document, name):
    assert load(document) == {name: X}


def test_json_arrays_of_different_lengths_are_read_one_at_a_time(load):
    document = {"a": X, "b": Y[:9], "rows": RECORDS[:5]}
    assert load(document) == {"a": X}
    assert "Left out the arrays 'b', 'rows'" in load.notes
    assert (load(document, "b"), load(document, "rows.x")) == ({"b": Y[:9]}, {"x": X[:5]})
    with pytest.raises(ReadError, match="differ in length"):
        load(document, ["a", "b"])


def hyperfine(*runs):
    results = [{"command": c, "mean": 1, "times": x, "exit_codes": [0] * len(x)} for c, x in runs]
    return {"results": results}


def test_hyperfine_commands_are_not_mixed(load):
    assert load(hyperfine(("a", X))) == load(hyperfine(("a", X)), "results.times") == {"times": X}
    two = hyperfine(("a", X), ("b", Y))
    with pytest.raises(ReadError, match="Column 'command' has 'a' and also 'b'"):
        load(two, "times")
    assert load(two, where={"command": "b"}) == {"times": Y}
    assert load(two, by="command") == {"times (command=a)": X, "times (command=b)": Y}
    with pytest.raises(ReadError, match="Column 'entry'"):
        load(hyperfine(*[("a", X[:2])] * 20), by="command")


def test_jmh_parameters_and_forks_are_told_apart(load):
    document = [
        {
            "benchmark": "a.B.run",
            "params": {"size": size},
            "primaryMetric": {"scoreConfidence": [1, 2], "rawData": forks},
        }
        for size, forks in (("1", [X]), ("2", [Y, X]))
    ]
    with pytest.raises(ReadError, match=r"Column 'params\.size'"):
        load(document)
    assert load(document, where={"size": 2}) == {"primaryMetric.rawData": Y + X}
    assert "by='fork'" in load.notes
    assert list(load(document, "rawData", where={"size": 2}, by="fork").values()) == [Y, X]


def test_entries_of_any_document_are_not_mixed(load):
    document = [{"x": rate, "rows": RECORDS} for rate in (0.5, 0.9)]
    with pytest.raises(ReadError, match=r"Column 'entry\.x'"):
        load(document)
    assert load(document, where={"entry.x": 0.9}) == {"x": X}
    with pytest.raises(ReadError, match="Column 'name'"):
        load([{"name": f"case {i}", "mean": i, "samples": X} for i in range(50)])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[" * 100_000, "line 1: The JSON is nested over 64"),
        ('{"a":1}\n' * 3 + '{"a":' * 99 + "1" + "}" * 99 + "\n", "line 4: The JSON is nested"),
        ('{"a":1}\n' * 3 + f'{{"a":"{"x" * (1 << 20)}"}}\n', "line 4: The record is over"),
        (json_lines([{"a" * 300: {"b" * 300: 1}}] * 2), "path is over the limit"),
        (json_lines([dict.fromkeys(range(10_001), 1)] * 2), "limit of 10,000 fields"),
        (json.dumps([1] * 200_000), "The document is over"),
        ('{\n"a": [1,\n2,', "line 3: .* cut short"),
        ('{\n"a": 1}', "no array"),
        ('note: starting\n{\n"a": [1, 2]}', "line 1: There is text before the JSON"),
    ],
    ids=range(9),
)
def test_json_past_a_limit_or_out_of_shape_is_refused(load, monkeypatch, text, cause):
    monkeypatch.setattr(json_document, "MOST_VALUES", 150_000)
    with pytest.raises(ReadError, match=cause):
        load(text)


STREAMS = {
    "namd": (NAMD, "TEMP", {}),
    "amber": (AMBER, "TEMP(K)", {}),
    "ping": (PING, "time", {}),
    "key_value": (LOGFMT, "size", {}),
    "omnet": (VEC, "wait:vector", {}),
    "jsonl": (K6, "data.value", {"where": {"metric": "wait"}}),
    "json": (json.dumps(RECORDS, indent=1), "x", {}),
}


@pytest.mark.parametrize("kind", STREAMS)
def test_a_pipe_gives_the_same_values(monkeypatch, kind):
    text, name, options = STREAMS[kind]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    monkeypatch.setattr(_input, "_READ", 4096)
    with Reader("-", name, **options) as reader:
        assert joined(list(reader), [name])[name].tolist() == X
        assert reader.position["format"] == kind


@pytest.mark.parametrize("kind", STREAMS)
def test_a_growing_file_resumes_after_any_piece(tmp_path, monkeypatch, kind):
    text, name, options = STREAMS[kind]
    monkeypatch.setattr(scanner, "_PIECE", 7)
    path, position, found = tmp_path / "run", None, []
    cuts = [len(text)] if kind == "json" else [*range(len(text) // 2, len(text), 211), len(text)]
    for cut in cuts:
        path.write_text(text[:cut], encoding="utf-8", newline="")
        for _ in range(15 if cut == len(text) else 1):
            with Reader(path, name, growing=True, resume=position, **options) as reader:
                found += next(iter(reader), {name: np.empty(0)})[name].tolist()
                position = json.loads(json.dumps(reader.position))
    assert found == X
    path.write_text(text.replace(str(X[0]), "9.9"), encoding="utf-8", newline="")
    with pytest.raises(ReadError, match="since it was last read"):
        Reader(path, name, growing=True, resume=position, **options)
