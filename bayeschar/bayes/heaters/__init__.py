"""Programmable chips: the law of each heater, learnt from readings at many settings."""
