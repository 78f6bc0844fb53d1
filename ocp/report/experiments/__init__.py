"""Closed loops, sweeps, verifications and checks, as words, pages and files."""
