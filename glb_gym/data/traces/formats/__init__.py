"""From a file's bytes, or a pandas object, to tables of text cells."""
