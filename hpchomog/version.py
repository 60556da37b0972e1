__version__ = "1.2.0"
FORMAT_VERSION = 3  # of stored runs
