"""Engines: they only relax. One contract, one table, and a folder for each backend."""
