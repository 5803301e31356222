"""Valuing books too large, or too varied in size, for one compiled call."""
