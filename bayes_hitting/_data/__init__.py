"""Read tables, validate them, and turn records into pairs."""
