"""Measuring what a path does to the picture, undoing harm, and warning of failures."""
