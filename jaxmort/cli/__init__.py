"""The command line. Only `main` and the option declarations load before a command runs."""
