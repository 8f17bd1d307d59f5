"""Tables for pages and papers."""
