"""What is written out and read back: saved fits and reports."""
