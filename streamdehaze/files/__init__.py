"""One input to one output, folders of them, and a cluster to share them out on."""
