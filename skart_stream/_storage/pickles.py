"""Keeps pickles opening when the package's private modules move.

A pickle names the module that defines each class in it. When a public class moves, the name of its
old module is added here, and the public module then answers to that name too.
"""

from __future__ import annotations

import sys

_FORMER_NAMES = {
    "skart_stream": (
        "_errors",
        "_fixed",
        "_goal",
        "_group",
        "_labatch",
        "_labatch.analysis",
        "_labatch.api",
        "_outcomes",
        "_parallel",
        "_parallel.api",
        "_session",
        "_sessions",
        "_time_weighted",
    ),
    "skart_stream.classical": ("_quantile_estimate", "_sequential"),
}


def answer_to_former_names(public: str) -> None:
    for former in _FORMER_NAMES[public]:
        sys.modules[f"{public}.{former}"] = sys.modules[public]
