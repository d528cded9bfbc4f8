"""The counted B+ tree that ranks a window's scores, and what is read from it."""
