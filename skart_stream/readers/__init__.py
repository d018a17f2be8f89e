"""Reads series from the files that simulations write: tables, logs, JSON, arrays and spreadsheets.

``read`` gives whole columns. ``Reader`` gives them piece by piece, in bounded memory.
"""

from skart_stream.readers._notes import ReadError
from skart_stream.readers._reader import Columns, Reader, read

__all__ = ["Columns", "ReadError", "Reader", "read"]
