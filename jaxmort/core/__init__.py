"""The contract between models and everything that is done with them."""
