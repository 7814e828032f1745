"""Encoding with the user's own ffmpeg program, as `--ffmpeg` asks."""
