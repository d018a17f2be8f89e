"""Formulas of means: reading their text, and working them out."""
