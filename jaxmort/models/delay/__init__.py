"""Models of the delay and compression of mortality, by de Beer, Janssen and Bardoutsos."""
