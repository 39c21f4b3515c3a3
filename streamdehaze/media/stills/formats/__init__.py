"""One module for each format. Each has these functions:

    read(file, warn) -> Still
        Checks the size in the header before it decodes. Returns upright pixels, with everything
        else that it finds.
    encode(still, warn) -> bytes
        Is given only what `format_table` says that the format holds.
    is_animated(file) -> bool

One that holds frames has two more:

    frames(file) -> Iterator[Frame]
        Yields each whole frame as it is stored, and raises an error where it finds damage.
    encode_frames(images, delays, metadata, warn) -> bytes
"""
