"""Files to tables: decode, find the table, recognise the columns, parse the labels, assemble."""
