"""The orders as files to pass on: tables, a map layer, a workbook and draft alerts."""
