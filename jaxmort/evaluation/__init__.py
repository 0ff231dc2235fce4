"""Back-tests, scores and decompositions."""
