"""Devices that are fitted in their own parameters, and seen at several settings."""

from bayeschar.bayes.devices.device import Device

__all__ = ["Device"]
