"""`Model` and its results: a thin front over the layers below."""
