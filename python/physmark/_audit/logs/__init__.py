"""Reads recorded logs for the audit, a chunk at a time.

A log passes through these stages in one direction, and `read` leads it through them. A module
imports only from its own stage, from earlier ones, and from those that know how a cell or a name
is spelled: `cells`, `clock_digits`, `columns`, `quality`, `spacing`, `stamp_text` and `stamps`.

1. A source (`files`, `frames`, `text_file`, `labview`, `workbook` and their helpers) gives a
   `Table` of raw cells.
2. `choice` gives each chosen column its `Role`. `clocks` and `own_clocks` find the time, and
   `tags` the columns of a log with a row for each value.
3. The cells become numbers. `wide_form` gives a `Record` if the signals share their rows.
   Otherwise it, or `long_form`, gives `Samples`: each signal with its own times.
4. `time_base` aligns `Samples` into a `Record`.
5. `timeline` plays a `Record` in time order.
"""
