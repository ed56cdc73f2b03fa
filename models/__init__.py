"""The PyMC models of bayeschar, one to a file. Copy one to make your own."""
