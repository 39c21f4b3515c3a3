"""PyInstaller's hooks, which it finds through an entry point. They name what no import shows."""

from pathlib import Path


def hook_folders() -> list[str]:
    """Tell PyInstaller where the hooks are."""
    return [str(Path(__file__).parent)]
