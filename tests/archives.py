"""Segments of earlier runs, for the tests of deleting."""

import os
import time

DAY, MB = 86400, 10**6


def old_segments(folder, camera, days, size=MB):
    """Make a file that was written so many days ago, for each of `days`."""
    folder.mkdir(exist_ok=True)
    paths = []
    for age in days:
        written = time.time() - age * DAY
        path = folder / time.strftime(f"{camera}_%Y-%m-%d_%H-%M-%SZ.mp4", time.gmtime(written - 9))
        path.write_bytes(bytes(size))
        os.utime(path, (written, written))
        paths.append(path)
    return paths
