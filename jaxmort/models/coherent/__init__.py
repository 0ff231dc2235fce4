"""Models of several series that must not drift apart."""
