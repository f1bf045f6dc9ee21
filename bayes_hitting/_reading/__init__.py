"""Read a table from a file, in the formats and layouts that people use."""
