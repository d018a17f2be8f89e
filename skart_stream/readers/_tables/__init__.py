"""The three ways in which a format can give its cells: as text, as records, or as arrays."""
