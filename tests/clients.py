"""Run a command that serves pages, and ask it things."""

import io
import json
import re
import subprocess
import urllib.error
import urllib.request
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from PIL import Image

from tests.support import COMMAND, running

JSON = {"Content-Type": "application/json"}


class Server(NamedTuple):
    url: str
    process: subprocess.Popen

    def ask(self, path, data=None, headers=None):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(
                urllib.request.Request(self.url + path, data, headers or {}), timeout=30
            ) as reply:
                return reply.status, reply.read()
        except urllib.error.HTTPError as error:
            return error.code, error.read()

    def status(self):
        return json.loads(self.ask("/status")[1])

    def picture(self, view="result"):
        return np.array(Image.open(io.BytesIO(self.ask(f"/snapshot.jpg?view={view}")[1])))


def texts(browser, selector):
    """Read in one step, since the page may change between two."""
    script = "return [...document.querySelectorAll(arguments[0])].filter(e => !e.hidden)"
    return browser.execute_script(script + ".map(e => e.textContent)", selector)


@contextmanager
def serving(*arguments, command=COMMAND, **options):
    with running([*command, *arguments], stderr=subprocess.PIPE, text=True, **options) as process:
        line = next(line for line in process.stderr if "watch at" in line)
        yield Server(re.search(r"http://[\d.:]+", line)[0], process)
