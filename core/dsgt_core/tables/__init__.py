"""Linear models on users' tables.

A file becomes a `table` (through `formats`, `columns`, `cells` and `readings`), and a table a
`site`. Sites publish `facts`; the coordinator's `agreement` turns them into `terms`, from which
each site makes its `objective`. The fitted `model` serves `prediction`.
"""
