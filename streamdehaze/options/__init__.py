"""Every option and limit, declared once for Python, the command line and the site file."""
