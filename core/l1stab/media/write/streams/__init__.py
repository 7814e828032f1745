"""The output's streams: its video, and the sound, subtitles and data that come from the source."""
