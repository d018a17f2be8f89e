"""The replies that ping prints on Linux, macOS, BSD and Windows. Times stay in milliseconds."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, ClassVar

from skart_stream._storage.checkpoint import is_count
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import shown
from skart_stream.readers._tables.records.scanner import Record, Scanner
from skart_stream.readers._values import times as _times

# Another program, such as ts, may put a stamp before each line, and ping puts remarks after it.
_REPLY = re.compile(
    r'(?:(?P<stamp>[^="#]{0,200}?[]:\s\a]))??(?:\[(?P<timestamp>[\d.]{1,30})\] )?'
    r"(?:\d{1,9} bytes|Reply) from (?P<from>\S{1,300}?(?: \(\S{1,99}\))?)[:,] "
    r"(?:(?:icmp_[sr]eq|seq)=(?P<icmp_seq>\d{1,9})\.? |(?:ttl|hlim)=(?P<ttl>\d+) |\w+=\S+ ){0,9}?"
    r"time(?:=|(?=<))(?P<time><?[\d.,]+) ?ms(?:[\s\a]|(?<= )(?:TTL|tos)=\w++|\([A-Za-z !]+\))*+"
)
_BANNER = re.compile(r"\b(?:PING6?|Pinging)\b")
_FAILURE = re.compile(r"Request timed out|Reply from \S+ [A-Z]|General failure")
# Linux and macOS number the request, so a later reply shows the gap, unless the log ends first.
_NO_REPLY = re.compile(
    r"(?:no answer yet for|Request timeout for|From .{1,400}) icmp_seq[= ](\d{1,9})"
)
_LOSS = re.compile(r"[ (](?!0(?:\.0+)?%)[\d.]{1,12}% (?:packet )?loss")
_WRAP = 1 << 16  # The sequence number has 16 bits.
_LOST = "A request was lost or answered late. Lost requests have no time, so the result omits them."


def recognises(source: Input) -> bool:
    """A few stamped replies may be part of another log, so those must be most of its records."""
    replies = [_REPLY.fullmatch(line) for line in source.head() if "=" in line or "time<" in line]
    stamps = [reply["stamp"] for reply in replies if reply]
    others = len(replies) - len(stamps) - sum(bool(_NO_REPLY.search(x)) for x in source.head())
    return None in stamps or len(stamps) > max(others, 0)


class Ping(Scanner):
    start: ClassVar[dict[str, Any]] = {"next": None}
    shapes: ClassVar = {"next": lambda sequence: sequence is None or is_count(sequence)}
    nothing = "There are no replies with a time."
    series, keys, counter = ("time",), ("from",), ""
    _unanswered = 0, 0  # The latest request that ping reported, and the line.

    def scan(self, line: str, number: int) -> Iterable[Record]:
        reply = _REPLY.fullmatch(line)
        if reply is None:
            self._other(line, number)
            return ()
        fields = {name: text for name, text in reply.groupdict().items() if text}
        stamp = fields.pop("stamp", "").strip("[]:-| \t\a")
        if stamp.replace(".", "", 1).isdigit() or _times.seconds(stamp) is not None:
            fields = {"timestamp": stamp} | fields
        if "(DUP!)" in line:
            self.notes.add("duplicate", "Left out a second reply to the same request.", number)
            return ()
        if "icmp_seq" in fields:
            sequence, expected = int(fields["icmp_seq"]), self.state["next"]
            gap = 0 if expected is None else (sequence - expected) % _WRAP
            if gap < _WRAP // 2:  # Otherwise it is a late reply.
                self.state["next"] = sequence + 1
                if gap:
                    self.notes.add("lost", _LOST, number, count=gap)
        return [(number, fields)]

    def is_whole(self, line: str, number: int) -> bool:
        return bool(_REPLY.fullmatch(line)) or " from " not in line  # A time ends with its unit.

    def _other(self, line: str, number: int) -> None:
        if "time=" in line or "time<" in line:
            self.damaged(f"{shown(line)} is not one whole reply.", number)
        elif _BANNER.search(line):
            self.state["next"] = None
        elif _FAILURE.search(line):  # Windows has no sequence numbers to show a gap.
            self.notes.add("lost", _LOST, number)
        elif _LOSS.search(line):
            self.notes.add("lost", _LOST, number, count=0)
        elif request := _NO_REPLY.search(line):
            self._unanswered = int(request[1]), number

    def finish(self) -> Iterable[Record]:
        (request, number), expected = self._unanswered, self.state["next"] or 0
        if number and (request - expected) % _WRAP < _WRAP // 2:
            self.notes.add("lost", _LOST, number, count=0)
        return ()
