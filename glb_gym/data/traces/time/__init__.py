"""From a table's stamps to UTC hours. Times are whole milliseconds since 1970."""
