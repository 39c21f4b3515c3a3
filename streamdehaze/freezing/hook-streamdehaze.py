"""The models, the pages, and the modules that are imported by name."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

datas = collect_data_files("streamdehaze", excludes=["**/__pycache__"])  # but no cached kernels
hiddenimports = [
    *collect_submodules("streamdehaze.media.stills.formats"),
    *collect_submodules("imagecodecs"),  # which loads each codec by name, and has no hook
]
