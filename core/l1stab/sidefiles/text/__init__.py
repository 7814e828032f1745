"""Reading tables, with their units and their time columns."""
