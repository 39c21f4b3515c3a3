"""Sources, sinks, stills, timestamps and plane views. Knows nothing of haze."""
