"""Several runs of one device, pooled. docs/several-days.md has the model."""
