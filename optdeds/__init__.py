"""Optimal design of discrete-event systems."""
