"""Bytes, text and folders on disk, whatever they hold."""
