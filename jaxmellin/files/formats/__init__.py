"""The first stage of reading: from a CSV, Excel or Parquet file to a `Table` of cells."""
