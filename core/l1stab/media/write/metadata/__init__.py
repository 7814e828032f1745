"""The tags, timecode and HDR metadata that go from the source into the output."""
