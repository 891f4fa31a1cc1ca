"""Results as people and scripts read them: summaries, tables and files."""
