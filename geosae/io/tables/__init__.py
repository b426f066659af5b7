"""Tables as people save them, from cells to typed columns keyed by id."""
