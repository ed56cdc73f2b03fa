"""A circuit fitted to the data: its modes, what they determine, and the test of its layout."""
