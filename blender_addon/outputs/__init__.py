"""Putting a result on a strip in one of three ways, keeping it valid, and removing it."""
