"""Reading tables and JSON documents, with their units and their time columns."""
