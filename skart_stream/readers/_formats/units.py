"""Tells the unit after a number in a log from the first word of a message."""

from __future__ import annotations

import functools
import re

from skart_stream.readers._notes import Notes

_PREFIX = (
    r"(?:[KMGTPE]i|[fpnuµμmcdhkKMGTPE]|(?i:pico|nano|micro|milli|centi|kilo|mega|giga|tera|kibi"
    r"|mebi|gibi))"
)
_SYMBOL = (
    r"[smgtlLbBKVAWJNFHCTΩÅ]|Hz|Pa|Wh|Ah|VA|eV|Da|Sv|Gy|Bq|Nm|[bBp]ps|iB|dBm?|mol|cal|bar|rad"
    r"|(?i:(?:sec|second|bit|byte|met(?:er|re)|gram|lit(?:er|re)|watt|volt|amp|joule|ohm|flop|op"
    r"|iop|cycle|tonne)s?|hertz|torr)"
)
_UNPREFIXED = (
    r"[%‰$€£¥kMGhd]|[KMGT]i|°[CFK]?|pp[mb]|atm|psi|mmHg|ft|yd|mi|oz|lbs?|[mk]ph|rp[ms]|[qtf]ps"
    r"|[kmgt]i?b(?:ps)?|[kmg]?hz|USD|EUR|GBP|JPY|deg[CF]?|Ha|Ry"
    r"|(?i:(?:min|minute|hr|hour|day|week|month|year|mile|degree|cent|hartree)s?|percent|kelvin"
    r"|celsius|fahrenheit|inch(?:es)?|feet|angstroms?|bohr)"
)
_FACTOR = re.compile(rf"(?:{_PREFIX}?(?:{_SYMBOL})|{_UNPREFIXED})(?:\^?-?\d|[²³])?")
_WORD = r"(?:[^\W\d_]|[%‰$€£¥°/])[\w%°/*·^()-]{0,30}?"
_FOLLOWING = re.compile(rf"[ \t]+[(\[]?({_WORD})[)\].:]?(?![^\s,;|])")
_ATTACHED = re.compile(rf"([-+]?[\d.]++(?:[eE][-+]?\d+)?+) ?({_WORD})")
_SCALES = "KCF", "BKMGT"  # Other pairs of capitals are as likely to be grades or log levels.


def following(text: str) -> str:
    """The word that begins the text after a number, if it could be a unit."""
    match = _FOLLOWING.match(text)
    return match[1] if match else ""


def attached(value: str) -> tuple[str, str] | None:
    """The number and the unit of a value such as ``1.5MB/s``."""
    match = _ATTACHED.fullmatch(value)
    return (match[1], match[2]) if match and _is_unit(match[2]) else None


def compare(name: str, first: str, unit: str, line: int, notes: Notes) -> None:
    """Refuse a change of unit, or warn of a change of word. A space sets either off its number."""
    old, new = first.strip(), unit.strip()
    if _singular(old) == _singular(new):
        return
    change = " to ".join(repr(word) if word else "nothing" for word in (old, new))
    advice = "Write all values in the same unit."
    if _are_units(old, new) if old and new else not (first + unit).startswith(" "):
        raise notes.error(f"The unit of {name!r} changes from {change}. {advice}", line)
    message = f"The word after {name!r} changes from {change}, which may be a change of unit."
    notes.add("mixed", message, line, count=0, about=f"{name}=")


def _singular(word: str) -> str:
    return word.removesuffix("s") if len(word) > 3 else word


def _are_units(old: str, new: str) -> bool:
    if re.fullmatch("[A-Z]{2}", old + new):
        return any(old in scale and new in scale for scale in _SCALES)
    rescaled = re.fullmatch(r"[kMG]?(\w{3,}) [kMG]?\1", f"{old} {new}")  # As tokens, ktokens.
    return bool(rescaled) or (_is_unit(old) and _is_unit(new))


@functools.lru_cache(maxsize=1024)
def _is_unit(word: str) -> bool:
    """A compound is one if its last factor is, as in ``requests/s``."""
    return bool(_FACTOR.fullmatch(re.split(r"[/*·]", word)[-1].strip("()")))
