"""Files, pipes and cameras, as frames and packets on a clock that runs forwards."""
