"""Trees as arrays: species trees, gene family collections and queries on them."""
