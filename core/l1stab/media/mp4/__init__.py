"""Copying the metadata boxes of MP4 and MOV files, which FFmpeg would drop, move or rewrite.

In this package a box is the unit of which these files are made, which QuickTime calls an atom. It has a four-byte type,
here called its kind, and a body that may hold further boxes.
"""
