"""The replies that ping prints on Linux, macOS, BSD and Windows. Times stay in milliseconds."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, ClassVar

from skart_stream._storage.schema import is_count
from skart_stream.readers._io.input import Input
from skart_stream.readers._notes import shown
from skart_stream.readers._tables.records.scanner import Record, Scanner
from skart_stream.readers._tables.records.table import record_format

_REPLY = re.compile(
    r"(?:\[(?P<timestamp>[\d.]{1,30})\] )?"
    r"(?:\d{1,9} bytes|Reply) from (?P<from>\S{1,300}?(?: \(\S{1,99}\))?)[:,] (?:bytes=\d+ )?"
    r"(?:(?:icmp_[sr]eq|seq)=(?P<icmp_seq>\d{1,9}) )?(?:ident=\d+ )?"
    r"(?:(?:ttl|hlim)=(?P<ttl>\d+) )?"
    r"time(?:=|(?=<))(?P<time><?[\d.,]+) ?ms(?: TTL=\d+)?(?P<remarks>(?: \([A-Z !]+\))*+)\s*"
)
_BANNERS = "PING", "Pinging "
_FAILURE = re.compile(r"Request timed out|Reply from \S+ [A-Z]|General failure")
_LOSS = re.compile(r"[ (](?!0(?:\.0+)?%)[\d.]{1,12}% (?:packet )?loss")
_WRAP = 1 << 16  # The sequence number has 16 bits.
_LOST = "A request was lost or answered late. Lost requests have no time, so the result omits them."


def _recognises(source: Input) -> bool:
    return any(map(_REPLY.fullmatch, source.head()))


class _Replies(Scanner):
    start: ClassVar[dict[str, Any]] = {"next": None}
    nothing = "There are no replies with a time."
    series, keys, counter = ("time",), ("from",), ""

    def scan(self, line: str, number: int) -> Iterable[Record]:
        reply = _REPLY.fullmatch(line)
        if reply is None:
            self._other(line, number)
            return ()
        fields = {name: text for name, text in reply.groupdict().items() if text}
        if fields.pop("remarks", "").count("DUP!"):
            self.notes.add("duplicate", "Left out a second reply to the same request.", number)
            return ()
        if "icmp_seq" in fields:
            self._count_lost(int(fields["icmp_seq"]), number)
        return [(number, fields)]

    def scan_unterminated(self, line: str, number: int) -> Iterable[Record]:
        if _REPLY.fullmatch(line) or " from " not in line:  # The unit shows that a time is whole.
            return self.scan(line, number)
        return super().scan_unterminated(line, number)

    def _other(self, line: str, number: int) -> None:
        if "time=" in line or "time<" in line:
            self.damaged(f"{shown(line)} is not one whole reply.", number)
        elif line.startswith(_BANNERS):
            self.state["next"] = None
        elif _FAILURE.match(line):  # Windows has no sequence numbers to show a gap.
            self.notes.add("lost", _LOST, number)
        elif _LOSS.search(line):
            self.notes.add("lost", _LOST, number, count=0)

    def _count_lost(self, sequence: int, number: int) -> None:
        expected = self.state["next"]
        gap = 0 if expected is None else (sequence - expected) % _WRAP
        if gap < _WRAP // 2:  # Otherwise it is a late reply.
            self.state["next"] = sequence + 1
            if gap:
                self.notes.add("lost", _LOST, number, count=gap)


PING = record_format(
    "ping",
    "the output of ping, with times in milliseconds",
    _recognises,
    _Replies,
    next=lambda sequence: sequence is None or is_count(sequence),
)
