from datetime import UTC, datetime

import pytest

from skart_stream.readers._values import times as _times

MOMENT = datetime(2024, 3, 17, 14, 5, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("text", "later"),
    [
        ("2024-03-17T14:05:09", 9),
        ("2024-03-17 14:05:09,25", 9.25),
        ("2024-03-17T14:05:09.500000000Z", 9.5),
        ("2024-03-17T19:35+05:30", 0),
        ("2024-03-17 07:05:00 -0700 PDT", 0),
        ("20240317T140509Z", 9),
        ("2024/3/17 14:05", 0),
        ("2024-03-17", -50_700),
        ("17.03.24 14:05", 0),
        ("17/03/2024 14:05", 0),
        ("3/17/2024 2:05:09 PM", 9),
        ("3/17/2024 12:05 AM", -50_400),
        ("17-Mar-2024 14:05:09", 9),
        ("17/Mar/2024:15:05:09 +0100", 9),
        ("Sun, 17 Mar 2024 14:05:09 GMT", 9),
        ("March 17, 2024 2:05 pm", 0),
        ("Sun Mar 17 15:05:09 CET 2024", 9),
    ],
)
def test_spellings_of_a_date_time(text, later):
    assert _times.seconds(text) == MOMENT + later


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.1ms", 0.0011),
        ("250 µs", 0.00025),
        ("-1m30.5s", -90.5),
        ("2 hours", 7200),
        ("100:01:30", 360_090),
        ("2:03.5", 123.5),
        ("1 day, 0:00:01", 86_401),
        ("0 days 00:00:01.250000", 1.25),
        ("1-00:00:02", 86_402),
        ("P1DT1M", 86_460),
        ("P-1DT23H59M59.75S", -0.25),
        ("PT-0.25S", -0.25),
        ("-1 day, 23:00:00", -3600),
        ("-1 days +23:59:59.5", -0.5),
    ],
)
def test_spellings_of_a_duration(text, expected):
    assert _times.seconds(text) == expected


def test_what_is_no_time():
    dates = ["2023-02-29", "2024-01-01T25:00", "01/02/2024", "1.2.10", "2024-01-01 10:00 XYZ"]
    others = ["", "12", "1:30", "5M", "3 kg", "1s2s", "PT", "P1M", "0:61:00"]
    assert [text for text in dates + others if _times.seconds(text) is not None] == []
