"""The two pages, each a single file with its style and script."""

from importlib.resources import files

CAMERA_PAGE, SITE_PAGE = (
    files("streamdehaze.web").joinpath(name).read_text(encoding="utf-8")
    for name in ("camera.html", "site.html")
)
