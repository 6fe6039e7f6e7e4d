"""A screen as one web page: choosing what it shows, and writing it."""
