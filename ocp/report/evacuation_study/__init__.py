"""A study as a document and a workbook."""
