"""How much a client may ask of the RTSP server. Each is far above what a real one needs."""

HEAD_BYTES = 8192  # of a request's first line and headers together
HEADERS = 64  # lines in one request
BODY_BYTES = 4096  # of a request's body, or of a packet that a client sends between requests

MESSAGES = 200  # requests and packets from one connection in MESSAGE_SECONDS
MESSAGE_SECONDS = 10.0
WRONG_PASSWORDS = 5  # on one connection
WAITING_CONNECTIONS = 128  # that have no session; `max_viewers` bounds those that have one

REQUEST_SECONDS = 10.0  # from a request's first byte to its last
LOGIN_SECONDS = 10.0  # from connecting to the first request that is let in
NONCE_SECONDS = 60.0  # in which a Digest challenge must be answered
DESCRIPTION_SECONDS = 8.0  # of waiting for a camera's first picture; many clients give up at 10
STALLED_SECONDS = 10.0  # for which a client may take nothing, as on the web
SESSION_SECONDS = 60  # between signs of life, as clients are told; the default of RFC 2326
GRACE_SECONDS = 5.0  # on top of that, for clients that send theirs at the last moment
