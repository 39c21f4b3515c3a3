"""One module for each format, with a `read` from an open file and an `encode` to bytes.

`read` checks the size in the header before it decodes, and returns upright pixels with everything
else that it finds. `encode` is given only what `format_table` says that the format holds.
"""
