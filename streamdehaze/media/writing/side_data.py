"""What travels with a video's frames. Captions are kept where they can be; the rest is named."""

import av
from av.sidedata.sidedata import SideDataContainer

from streamdehaze.media.frames.geometry import Filters
from streamdehaze.media.frames.planes import frame_picture
from streamdehaze.reports import Warn, name_losses

_CAPTIONS = "A53_CC"
_NAMES = {
    _CAPTIONS: "the closed captions",
    "SPHERICAL": "the 360° projection",
    "STEREO3D": "the stereo layout",
    "ICC_PROFILE": "the colour profile",
    "AFD": "the active format description",
    "S12M_TIMECODE": "the frames' timecodes",
    "DYNAMIC_HDR_PLUS": "the HDR10+ metadata",
    "DYNAMIC_HDR_VIVID": "the HDR Vivid metadata",
    "DOVI_RPU_BUFFER": "the Dolby Vision metadata",
    "DOVI_METADATA": "the Dolby Vision metadata",
    "AMBIENT_VIEWING_ENVIRONMENT": "the HDR viewing conditions",
}
# Most messages of this kind are an encoder's settings, so only those that are known are named.
_MAKERS_MESSAGE = "SEI_UNREGISTERED"
_MESSAGES = {
    b"MDPM": "the camcorder's dates and positions",
    b"MISPmicrosectime": "the frames' precise times",
}
_SIGN_BYTES = 20


class SideData:
    """Looks at every frame, since captions may begin anywhere. That takes two microseconds."""

    def __init__(self, settled: set[str], warn: Warn) -> None:
        self._settled, self._warn = settled, warn  # the kinds that are kept, or named elsewhere
        self._copy, self._copied_kind = Filters([]), ""

    def carry(self, original: av.VideoFrame, result: av.VideoFrame) -> av.VideoFrame:
        """Return the result, with the original's captions."""
        # Unlike `original.side_data`, this leaves no cycle that would make the frame slow to free.
        listed = SideDataContainer(original)  # type: ignore[call-arg]
        found = {kind.name: data for kind, data in listed.items()}
        for kind in found.keys() - self._settled:
            if kind == _MAKERS_MESSAGE:
                start = bytes(memoryview(found[kind])[:_SIGN_BYTES])
                name_losses(self._warn, (name for sign, name in _MESSAGES.items() if sign in start))
            elif kind in _NAMES and not (kind == "STEREO3D" and not any(bytes(found[kind])[:4])):
                name_losses(self._warn, [_NAMES[kind]])
        if _CAPTIONS in found and _CAPTIONS in self._settled and result is not original:
            return self._with_side_data(original, result)
        return result

    def _with_side_data(self, original: av.VideoFrame, result: av.VideoFrame) -> av.VideoFrame:
        """PyAV cannot attach any to a frame, but a copy of the original can take the new pixels."""
        size, pixels = f"{result.width}:{result.height}:flags=neighbor", result.format.name
        if size + pixels != self._copied_kind:
            steps = [("scale", size), ("format", pixels), ("copy", None)]
            self._copy, self._copied_kind = Filters(steps), size + pixels
        carrier = self._copy(original)
        frame_picture(carrier).paste(frame_picture(result), 0, 0, result.width, result.height)
        return carrier
