"""The options of a site as a whole."""

from typing import Annotated, TypedDict

from streamdehaze.options.declaration import Option
from streamdehaze.options.jobs import CameraOptions, SegmentOptions
from streamdehaze.options.parsers import integer, switch, text


class ServerOptions(TypedDict, total=False):
    """How a site is reached, and whom it tells."""

    port: Annotated[int, Option(integer(0, 65535), "Where the pages listen.", "PORT", default=8080)]
    rtsp_port: Annotated[
        int, Option(integer(0, 65535), "Also serve each camera by RTSP, at /NAME.", "PORT")
    ]
    host: Annotated[str, Option(text, "The address to listen on.", "ADDRESS", default="127.0.0.1")]
    token: Annotated[
        str,
        Option(
            text,
            "What viewers must give; needed with any other host. Also STREAMDEHAZE_TOKEN.",
            "SECRET",
        ),
    ]
    max_viewers: Annotated[
        int, Option(integer(1), "Streams that one camera serves at once.", "N", default=16)
    ]
    mqtt: Annotated[
        str, Option(text, "Publish haze, fog and problems to this broker.", "mqtt://HOST:PORT")
    ]


class FeedOptions(TypedDict, total=False):
    """What a camera's streams hold: RTSP, `stream.ts` and `publish`."""

    pass_clear: Annotated[
        bool,
        Option(
            switch, "In clear air, stream the camera's own packets and save the CPU.", default=False
        ),
    ]


class ServeOptions(ServerOptions, FeedOptions, CameraOptions, SegmentOptions, total=False):
    """The flags of `serve`."""
