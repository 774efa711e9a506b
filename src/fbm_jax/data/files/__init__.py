"""Files as people save them: bytes to cells, cells to a header and columns, columns to a table."""
