"""The undated duplication-transfer-loss cost of Bansal, Alm and Kellis (2012), vectorised.

`plan` turns the gene trees into batches of independent nodes, once. `recurrence` runs a
species tree through the plan, one node in each lane of a vector from `lanes`.
"""
