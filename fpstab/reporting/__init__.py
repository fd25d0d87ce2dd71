"""Tables, plots, pages and saved files."""
