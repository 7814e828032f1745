"""Steadying a Movie Clip or Image node in the compositor, and restoring its motion."""
