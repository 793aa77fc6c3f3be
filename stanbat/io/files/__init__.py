"""Paths to sheets: limits, encoding, delimited, workbook, binary, nasa, file_types, source."""
