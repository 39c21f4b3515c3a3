"""Checking TLS certificates, which FFmpeg does only when it is told to."""

import os

from streamdehaze.options.jobs import SourceOptions


def tls_options(options: SourceOptions) -> dict[str, str]:
    """Return FFmpeg's options for checking certificates, which it otherwise does not."""
    if options.get("insecure"):
        return {"tls_verify": "0"}
    import ssl  # only now, since it is slow to load and files have no use for it

    authorities = os.getenv("SSL_CERT_FILE") or ssl.get_default_verify_paths().cafile
    return {"tls_verify": "1"} | ({"ca_file": authorities} if authorities else {})
