"""Flags, case files and keywords become frozen, typed settings here, once."""
