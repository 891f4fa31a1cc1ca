"""Histories: mappings, events, counting, sampling, supports and time consistency."""
