"""From bytes to rows with named columns, in each format."""
