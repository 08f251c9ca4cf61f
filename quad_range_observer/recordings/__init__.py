"""Bags and CSV folders, read and written."""
