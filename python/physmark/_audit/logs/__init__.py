"""Reads recorded logs for the audit, a chunk at a time.

A source (`text_file`, `workbook`, `frames`) gives a `Table` of raw cells. `choice` picks columns,
and `clocks` the candidates for the time. `record` turns them into numbers (`cells`, `stamps`) and
spools them, and `timeline` plays them in time order, by their `spacing`. Signals that do not share
their rows (`long_form`, `staggered`) are first put on one `time_base`.
"""
