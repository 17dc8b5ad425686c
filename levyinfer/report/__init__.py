"""Tables, plots, pages and exports of results."""
