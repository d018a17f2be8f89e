"""The values that the package answers with, and their warnings."""
