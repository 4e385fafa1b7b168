"""Climate indices from the files in which they are published.

`opening` has the public call. A table passes through these steps, which `tables` runs from 2 to 7:

1. `text` makes rows of cells from its bytes, or from the sheets that `workbooks` reads.
2. `dating` finds the columns that hold the date. `stamps` reads dates in their many spellings.
3. `sections` parts the data from titles and notes, and one table from the next.
4. `shapes` puts each cell of an uneven row in its column, or refuses the row.
5. `headers` names the columns.
6. `series` lists the series, which run down a column or across the months, and chooses one.
7. `values` reads its numbers, and `zones` puts its times in UTC.
8. `codes` turns the codes of gaps into NaN. An index in NetCDF takes this step alone.

Every rule is about layout, and none about a file's name or its publisher. An error or a doubt from
this folder is the second half of a sentence, before which `open_index` puts the file's name.
"""
