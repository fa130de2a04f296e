"""Scans from the files that instruments and other programs write."""
