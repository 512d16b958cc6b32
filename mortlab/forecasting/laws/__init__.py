"""A posterior for any law: of single tables, and through time."""
