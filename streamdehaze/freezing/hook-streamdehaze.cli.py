"""The subcommands, which only a program that offers the command line needs."""

from PyInstaller.utils.hooks import collect_submodules

hiddenimports = collect_submodules("streamdehaze.cli")
