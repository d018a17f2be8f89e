"""Files that are a stream of records with named fields, and the table that they share."""
