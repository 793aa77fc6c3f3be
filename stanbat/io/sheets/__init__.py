"""Rows to a sheet with titles: instrument_layouts, instruments, sheet, header, typed_rows."""
