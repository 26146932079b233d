"""The compiled tables and loops. The rest of the package holds the rules that drive them."""
