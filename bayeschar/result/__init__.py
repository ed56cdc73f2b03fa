"""A result, and what follows from it: the comparison, the recommendation and predictions."""
