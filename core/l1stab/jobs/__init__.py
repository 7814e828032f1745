"""Jobs, which take a file through all the stages. They run singly or in a batch, here or on a cluster."""
