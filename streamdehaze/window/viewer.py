"""The desktop window. Import it before av, or OpenCV's window hangs."""

import itertools
import logging
import time
from pathlib import Path
from typing import Any

import cv2

from streamdehaze.live.outputs.player import VIEWS, Player
from streamdehaze.picture import Array

_TITLE = "streamdehaze"
_KEYS = "+/- strength   a auto   v view   space pause   s snapshot   q quit"
_ESCAPE = 27
_STRENGTH_STEP = 0.1
_LARGEST = 1280, 800  # the window's size at first
_REDRAW = 0.25  # seconds between redraws of the overlay when nothing else changes
_WHITE, _ALARM = (255, 255, 255), (90, 90, 255)

_log = logging.getLogger(__name__)


class Window:
    """Shows a player until the user quits. A file's last frame stays up."""

    def __init__(self, player: Player) -> None:
        self._player = player
        self._view, self._split = VIEWS[0], 0.5
        self._width = 1  # of the picture as it is drawn
        self._notice, self._notice_until = "", 0.0

    def run(self) -> None:
        """Show it, in the main thread."""
        cv2.namedWindow(_TITLE, cv2.WINDOW_NORMAL | cv2.WINDOW_GUI_NORMAL)
        cv2.setMouseCallback(_TITLE, self._drag)
        drawn: tuple[object, ...] = ()
        try:
            while self._handle(cv2.waitKey(5)):
                shown = self._player.shown
                state = shown, self._view, self._split, time.monotonic() // _REDRAW
                if shown and state != drawn:
                    canvas = self._drawn(shown.picture(self._view, self._split))
                    if not drawn:
                        cv2.resizeWindow(_TITLE, canvas.shape[1], canvas.shape[0])
                    cv2.imshow(_TITLE, canvas)
                    drawn = state
                elif drawn and cv2.getWindowProperty(_TITLE, cv2.WND_PROP_VISIBLE) < 1:
                    return
                if self._player.failure:
                    raise self._player.failure
        finally:
            cv2.destroyAllWindows()

    def _drag(self, event: int, x: int, _y: int, flags: int, _data: Any) -> None:
        if event == cv2.EVENT_LBUTTONDOWN or flags & cv2.EVENT_FLAG_LBUTTON:
            self._view, self._split = "split", min(max(x / self._width, 0), 1)

    def _handle(self, code: int) -> bool:
        """Act on a key, and tell whether to go on."""
        key, player = chr(code & 0xFF).lower() if code >= 0 else "", self._player
        if key in ("+", "=", "-"):
            now = player.status()["haze"] if player.strength == "auto" else player.strength
            step = -_STRENGTH_STEP if key == "-" else _STRENGTH_STEP
            player.strength = min(max(round(now + step, 1), 0), 1)
        elif key == "a":
            player.strength = "auto"
        elif key == "v":
            self._view = VIEWS[(VIEWS.index(self._view) + 1) % len(VIEWS)]
        elif key == " ":
            player.paused = not player.paused
        elif key == "s" and player.shown:
            self._notice = self._save(player.shown.picture(self._view, self._split))
            self._notice_until = time.monotonic() + 2
            _log.info("%s", self._notice)
        if key:
            _log.debug("took the key %r", key)
        return key not in ("q", chr(_ESCAPE))

    def _save(self, picture: Array) -> str:
        stem = time.strftime("snapshot_%Y-%m-%d_%H-%M-%S")
        paths = (Path(stem + f"_{n}" * (n > 1) + ".png") for n in itertools.count(1))
        path = next(path for path in paths if not path.exists())
        try:
            path.write_bytes(cv2.imencode(".png", picture)[1].tobytes())
        except OSError as error:
            return f"cannot write {path}: {error.strerror}"
        return f"saved {path}"

    def _drawn(self, picture: Array) -> Array:
        height, width = picture.shape[:2]
        scale = min(_LARGEST[0] / width, _LARGEST[1] / height, max(640 / width, 1))
        size = max(round(width * scale), 1), max(round(height * scale), 1)
        canvas: Array = cv2.resize(
            picture, size, interpolation=cv2.INTER_AREA if scale < 0.5 else cv2.INTER_LINEAR
        )
        self._width = size[0]
        if self._view == "split":
            x = round(self._split * size[0])
            cv2.line(canvas, (x, 0), (x, size[1]), _WHITE, 1)
            cv2.circle(canvas, (x, size[1] // 2), 7, _WHITE, -1, cv2.LINE_AA)
        status = self._player.status()
        delay = "" if status["delay"] is None else f"delay {status['delay'] * 1000:.0f} ms   "
        facts = "{fps:.0f} fps   {}haze {haze:.2f}   strength {strength}".format(delay, **status)
        state = {"lost": "CAMERA LOST, reconnecting", "ended": "ended"}.get(status["state"])
        state = state or ("paused" if self._player.paused else self._view)
        _caption(canvas[:26], f"{state}   {facts}", _ALARM if status["state"] == "lost" else _WHITE)
        _caption(
            canvas[-26:], self._notice if time.monotonic() < self._notice_until else _KEYS, _WHITE
        )
        return canvas


def _caption(strip: Array, words: str, colour: tuple[int, int, int]) -> None:
    strip //= 3
    full_width = cv2.getTextSize(words, cv2.FONT_HERSHEY_SIMPLEX, 0.5, 1)[0][0]
    scale = 0.5 * min((strip.shape[1] - 16) / full_width, 1)
    cv2.putText(
        strip, words, (8, 18), cv2.FONT_HERSHEY_SIMPLEX, max(scale, 0.1), colour, 1, cv2.LINE_AA
    )
