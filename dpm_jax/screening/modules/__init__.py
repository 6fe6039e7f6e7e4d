"""Modules of variables, from a screen's links: ``links``, then ``flow``, then ``membership``."""
