"""The verdict on segments, as in a life test."""
