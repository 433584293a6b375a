"""Where a table's header and rows are among a file's cells."""
