"""Many cameras in one process: the site file, its checks, reloading and MQTT."""
