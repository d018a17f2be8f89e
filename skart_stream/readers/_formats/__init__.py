"""The table of file formats. A file is read by the first one that recognises it."""

from __future__ import annotations

from skart_stream.readers._formats.amber import AMBER
from skart_stream.readers._formats.arrow.tables import ARROW, PARQUET
from skart_stream.readers._formats.fluent import FLUENT
from skart_stream.readers._formats.foreign import FOREIGN
from skart_stream.readers._formats.google_benchmark import TABLE
from skart_stream.readers._formats.gromacs import GROMACS
from skart_stream.readers._formats.json.document import JSON
from skart_stream.readers._formats.json.lines import JSON_LINES
from skart_stream.readers._formats.key_value import KEY_VALUE
from skart_stream.readers._formats.lammps.average import LAMMPS_AVERAGE
from skart_stream.readers._formats.lammps.log import LAMMPS
from skart_stream.readers._formats.namd import NAMD
from skart_stream.readers._formats.npy import NPY
from skart_stream.readers._formats.omnet import OMNET
from skart_stream.readers._formats.openfoam import OPENFOAM
from skart_stream.readers._formats.ping import PING
from skart_stream.readers._formats.plumed import PLUMED
from skart_stream.readers._formats.spreadsheet.opening import SPREADSHEET
from skart_stream.readers._formats.stan import STAN

FORMATS = {
    each.name: each
    for each in (
        # Binary files, known by their first bytes. These come before anything that reads text.
        NPY,
        PARQUET,
        ARROW,
        SPREADSHEET,
        # Files that are not tables are refused by name: other binary files, and then XML.
        FOREIGN,
        # The output of particular tools.
        LAMMPS,
        LAMMPS_AVERAGE,
        PLUMED,
        GROMACS,
        STAN,
        OPENFOAM,
        FLUENT,
        NAMD,
        AMBER,
        OMNET,
        PING,
        # General kinds of text.
        JSON,
        JSON_LINES,
        KEY_VALUE,
        TABLE,
    )
}
# What ``format`` may ask for. "foreign" only refuses files.
NAMES = [name for name in FORMATS if name != "foreign"]
