"""Files in and out. A new format is a function in `formats`, and a rule in `detect`."""
