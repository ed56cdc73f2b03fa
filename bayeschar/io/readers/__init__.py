"""What the tables of an experiment folder, a scan, a spectrum or a histogram mean."""
