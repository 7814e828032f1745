"""The immutable records that the stages share, and their storage."""
