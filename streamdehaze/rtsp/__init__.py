"""The RTSP server (RFC 2326), which offers each camera of a site as a camera would."""
