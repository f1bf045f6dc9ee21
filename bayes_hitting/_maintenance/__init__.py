"""Units that are repaired and serviced. This builds on the life tests."""
