"""The second stage of reading: from a table's headers and cells to numbers, dates and words."""
