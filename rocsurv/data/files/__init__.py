"""Tables from files: delimited text, workbooks, and the files of SAS, Stata, SPSS, Parquet and R."""
