"""From a table's columns to one signal in the model's units."""
