"""A camera's one state. The log, the pages, `/health`, the metrics and MQTT are views of it."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from streamdehaze.live.archive import Recorder
from streamdehaze.live.outputs.broadcast import Broadcast
from streamdehaze.live.outputs.output import in_words
from streamdehaze.live.outputs.player import Player
from streamdehaze.live.outputs.relay import Relay

# What a problem may concern, and how its description begins.
PARTS = {
    "camera": "",
    "pictures": "the pages' pictures fail: ",
    "stream": "streaming fails: ",
    "publish": "publishing fails: ",
    "recording": "recording fails: ",
    "retention": "",
    "memory": "the memory is not saved: ",
}


class Problem(NamedTuple):
    """Something that is wrong with one of `PARTS`."""

    part: str
    cause: str
    is_final: bool = False  # whether only starting the camera anew can mend it

    def __str__(self) -> str:
        return PARTS[self.part] + self.cause + "; this will not be tried again" * self.is_final


@dataclass(frozen=True)
class CameraState:
    """A camera and its outputs at one moment."""

    is_up: bool  # whether pictures are coming
    has_failed: bool  # whether they have stopped for good, other than at the end of a file
    is_learning: bool  # whether its view, in the present light, is still being learnt
    recording: Literal["encoding", "copying", "failing"] | None
    stream: Literal["passed", "dehazed"] | None  # None while there is no picture, or no such stream
    problems: tuple[Problem, ...]
    warnings: tuple[str, ...]  # of settings that work, but may not be what was meant

    def fields(self) -> dict[str, Any]:
        """Return what it adds to a player's status, fit for JSON."""
        return {
            "failed": self.has_failed,
            "learning": self.is_learning,
            "recording": self.recording,
            "stream": self.stream,
            "problems": list(map(str, self.problems)),
            "warnings": list(self.warnings),
        }


def state_of(
    player: Player,
    feed: Broadcast | None = None,
    publishing: Relay | None = None,
    recorder: Recorder | None = None,
    *,
    may_end: bool = False,
) -> CameraState:
    """Look at a camera. A file that `may_end` is well when it has."""
    camera, problems = player.camera, []
    is_up = camera.is_connected and not player.has_ended
    if camera.error:
        problems.append(Problem("camera", in_words(camera.error), is_final=True))
    elif not is_up and not player.error and not (may_end and not camera.is_live):
        usual = "it has ended" if player.has_ended else "no picture has come yet"
        problems.append(Problem("camera", camera.problem or usual))
    if loss := camera.loss:
        problems.append(Problem("camera", loss))
    recordings = [("recording", output) for output in recorder.writers] if recorder else []
    for part, output in (
        ("pictures", player),
        ("stream", feed),
        ("publish", publishing),
        *recordings,
    ):
        if output and (cause := output.trouble()):
            problems.append(Problem(part, cause, is_final=output.error is not None))
    recording: Literal["encoding", "copying", "failing"] | None = None
    if recorder:
        problems += [Problem("retention", cause) for cause in recorder.holding.problems]
        recording = "copying" if recorder.segments.is_passed else "encoding"
        if any(problem.part == "recording" for problem in problems):
            recording = "failing"
    warnings = list(recorder.holding.limits.warnings()) if recorder else []
    if memory := camera.dehazing.memory:
        if cause := memory.problem:
            problems.append(Problem("memory", cause))
        if memory.warning:
            warnings.append(memory.warning)
    return CameraState(
        is_up,
        has_failed=bool(camera.error or player.error),
        is_learning=camera.dehazing.is_learning,
        recording=recording,
        stream=feed.mode if feed else None,
        problems=tuple(dict.fromkeys(problems)),
        warnings=tuple(warnings),
    )
