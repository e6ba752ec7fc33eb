"""Tables as people save them, in CSV files, workbooks and data frames."""
