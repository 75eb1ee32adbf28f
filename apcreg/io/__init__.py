"""Reading files. Each step hands on to the next:

1. ``_decode``, ``_cells``, ``_workbooks``: a path becomes a grid of text cells.
2. ``_sheet``, ``_headings``: the table is found among titles and notes, and given one row of names.
3. ``agencies``: what a known publisher's file means is spelt out.
4. ``_wide``, ``_layouts``: wide tables become long rows, and the axes and amounts are found.
5. ``_steps``: rows are chosen (``_select``), numbers read, labels settled (``_axes``) and person-years made
   (``_person_years``). The result is a ``Source``.
6. ``_join``: a second file's population goes to the rows of events.
7. ``_adding``, ``_checks``, ``_tables``: nothing counts twice, and the rows become a table.

A guess that drops or changes data needs positive evidence, and leaves a note or a warning.
"""
