"""Readers of layouts that never vary."""
