"""Which numbers of events are optimal for which event costs, in exact arithmetic.

Under `dt` the costs lie on a line (`fronts`, `intervals`), and under `dtl` in a plane
(`polygons`, `plane`).
"""
