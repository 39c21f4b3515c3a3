"""The passwords and tokens that this process has met, so that no traceback repeats one."""

import base64
import os
import re
from urllib.parse import quote, quote_plus

_SECRET_VARIABLE = re.compile(r"PASSW|TOKEN|SECRET|(^|_)(PASS|KEY)$", re.I)
_WORD_LENGTH = 6  # a shorter secret is hidden only as a whole word, or little would stay readable

_known: set[str] = set()


def remember_secrets(*secrets: str | None) -> None:
    """Note values that must never be shown."""
    _known.update(filter(None, secrets))


def without_known_secrets(text: str) -> str:
    """Hide those and the environment's, as typed or as a URL, a header or Python spells them."""
    secrets = _known | {
        value for name, value in os.environ.items() if _SECRET_VARIABLE.search(name)
    }
    forms = set()
    for secret in filter(None, secrets):
        data = secret.encode(errors="surrogateescape")
        forms |= {secret, repr(secret)[1:-1], repr(data)[2:-1], base64.b64encode(data).decode()}
        forms |= {quote(data), quote(data, safe=""), quote_plus(data)}
    for form in sorted(forms, key=len, reverse=True):  # one may be part of another
        pattern = re.escape(form)
        if len(form) < _WORD_LENGTH:
            pattern = rf"(?<![^\W_]){pattern}(?![^\W_])"
        text = re.sub(pattern, "***", text)
    return text
