"""Reading files. Each step hands on to the next, and ``_steps`` takes one file through the first four:

1. ``files``: a path becomes a grid of text cells.
2. ``layout``: the table is found among titles and notes, wide tables become long rows, and the axes and
   amounts are found.
3. ``agencies``: on the way, what a known publisher's file means is spelt out.
4. ``rows``: rows are chosen, numbers read, labels settled and person-years made. The result is a ``Source``.
5. ``joining``: a second file's population goes to the rows of events, and nothing counts twice.
6. ``_tables``: the rows become a table.

A guess that drops or changes data needs positive evidence, and leaves a note or a warning.
"""
