"""Read users' tables, from CSV files, workbooks and data frames."""
