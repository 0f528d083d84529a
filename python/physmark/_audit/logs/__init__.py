"""Reads recorded logs for the audit, a chunk at a time.

`read` leads a log through these stages. A module imports only from its own stage, from earlier
ones, and from those that know how a cell, a name or a stamp is spelled.

1. A source (`frames`, `text_file`, `labview`, `workbook`) gives a `Table` of raw cells.
2. `choice` gives each chosen column its `Role`, and `clocks` finds the time.
3. `wide_form` or `long_form` turns the cells into a `Record` of numbers. Signals that do not share
   their rows go through `time_base`.
4. `timeline` plays a `Record` in time order.
"""
