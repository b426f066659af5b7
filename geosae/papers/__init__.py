"""Tables for papers: from the records of fits to a `Table`, and from that to each format."""
