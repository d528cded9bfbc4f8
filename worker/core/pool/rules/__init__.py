"""The alerts' rules: `rule.py` says what one is, and `table.py` lists them."""
