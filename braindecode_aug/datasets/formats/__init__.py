"""One reader for each kind of file. Each returns the file's content, unprocessed, as a `Recording`."""
