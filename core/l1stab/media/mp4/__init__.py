"""The metadata boxes of MP4 and MOV files, which FFmpeg drops, moves or rewrites."""
