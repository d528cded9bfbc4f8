"""From the arguments to bytes and lines: folders, pipes, archives and encodings."""
