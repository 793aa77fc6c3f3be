"""Files to tidy tables.

`files` makes `sheets`. A sheet is a `cycler`'s record or one of the `summaries` by cycle, and
`readers` returns the table. `columns` knows what titles and values mean, and `options` what the
user has settled.
"""
