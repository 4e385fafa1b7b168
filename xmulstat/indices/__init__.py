"""Climate indices from the files in which they are published.

`opening` has the public call. A text file goes from it to `text`, which makes rows of cells, and
then to `tables`, which recognises their layout. For that, `sections` finds the header, the data
and the footer, `stamps` reads the dates, `columns` chooses the series and `values` reads it.

An error raised in this folder is the second half of a sentence: `open_index` puts
"Cannot read <file>: " before it.
"""
