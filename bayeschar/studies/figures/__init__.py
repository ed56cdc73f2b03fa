"""The computed figures of Dhand, Khalid, Lu and Sanders (arXiv:1508.00283)."""
