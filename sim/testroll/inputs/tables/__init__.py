"""Private. Reads a file or a DataFrame as columns of labels and numbers.

Start with `read_table` in `_table.py`. `_sources.py` opens any format as a `Sheet` of text rows,
`_data_rows.py` tells data from titles and totals, and `_column.py` reads the text as numbers.
"""
