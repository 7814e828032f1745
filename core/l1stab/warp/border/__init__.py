"""What an output shows beyond its source: `choosing` donors, `aligning` and `lending` them, and `painting`."""
