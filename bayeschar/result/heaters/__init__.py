"""The calibration of a programmable chip, and what follows from it."""
