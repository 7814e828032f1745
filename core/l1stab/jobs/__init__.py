"""The stages joined for files: one job, checked and run; and many, here or on a cluster."""
