"""Reads recorded logs for the audit, a chunk at a time.

A source (`text_file`, `workbook`, `frames`) gives a `Table` of raw cells. `choice` picks columns,
`record` turns them into numbers (`cells`, `stamps`) and spools them, and `timeline` plays them in
time order.
"""
