"""Files in and out. A new format is a function in `read.FORMATS`, and a rule in `detect`."""
