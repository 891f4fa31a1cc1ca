"""Readers: text becomes arrays here, once."""

WEIGHTINGS = ("none", "copies", "size")
