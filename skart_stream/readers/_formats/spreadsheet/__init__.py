"""Workbooks in xlsx and ods."""
