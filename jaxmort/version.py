"""The version, for the modules that write it down."""

__version__ = "0.1.0"
