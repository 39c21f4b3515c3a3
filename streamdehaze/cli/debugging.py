"""`--debug`: versions and tracebacks, fit for a bug report."""

import platform
import re
import traceback

from streamdehaze import __version__
from streamdehaze.kernels.cores import usable_cores
from streamdehaze.media.addresses import without_secrets
from streamdehaze.media.secrets import without_known_secrets

_LIBRARIES = (
    "aiohttp av click dask imagecodecs llvmlite numba numpy opencv-python opencv-python-headless "
    "paho-mqtt pillow pillow-heif prometheus-client tifffile tqdm"
)


def versions() -> list[str]:
    """Describe the installation. No library is imported for it, since one may be the fault."""
    from importlib import metadata

    found = {
        name: next(iter(metadata.distributions(name=name)), None) for name in _LIBRARIES.split()
    }
    return [
        f"streamdehaze {__version__}, Python {platform.python_version()}, "
        f"{platform.platform()}, usable cores: {usable_cores()}",
        ", ".join(f"{name} {library.version}" for name, library in found.items() if library),
    ]


def fit_to_share(text: str) -> str:
    """Take the passwords out of text that was not written here, such as a library's error."""
    return re.sub(r"\S+", lambda word: without_secrets(word[0]), without_known_secrets(text))


def traceback_lines(error: BaseException) -> list[str]:
    """Return an error's traceback, and those of the errors behind it."""
    return fit_to_share("".join(traceback.format_exception(error))).splitlines()
