"""Devices that are fitted in their own parameters, and seen at several settings."""
