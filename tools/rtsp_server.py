"""GStreamer's RTSP server on loopback, playing an MP4 as a camera with a Digest password.

    /usr/bin/python3 rtsp_server.py PORT FILE PASSWORD [CERTIFICATE KEY]

It needs the system's Python, which has the bindings. For H.264, /video is silent, and /sound adds
G.711. For H.265 there is /hevc.
"""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import Gio, GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

port, path, password, *tls = sys.argv[1:]
Gst.init(None)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service=port)

token = GstRtspServer.RTSPToken()
token.set_string("media.factory.role", "viewer")
auth = GstRtspServer.RTSPAuth()
auth.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
auth.add_digest("admin", password, token)
if tls:
    auth.set_tls_certificate(Gio.TlsCertificate.new_from_files(*tls))
server.set_auth(auth)

video = f'filesrc location="{path}" ! qtdemux ! rtph264pay name=pay0 pt=96'
sound = "audiotestsrc ! audio/x-raw,rate=8000,channels=1 ! mulawenc ! rtppcmupay name=pay1"
hevc = video.replace("rtph264pay", "h265parse ! rtph265pay")
for mount, pipeline in {"/video": video, "/sound": f"{video} {sound}", "/hevc": hevc}.items():
    factory = GstRtspServer.RTSPMediaFactory()
    factory.set_launch(f"( {pipeline} )")
    permissions = GstRtspServer.RTSPPermissions()
    for right in "access", "construct":
        permissions.add_permission_for_role("viewer", f"media.factory.{right}", True)
    factory.set_permissions(permissions)
    server.get_mount_points().add_factory(mount, factory)

if not server.attach(None):
    sys.exit(f"cannot listen on port {port}")
print("ready", flush=True)
GLib.MainLoop().run()
