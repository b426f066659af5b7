"""Reading tables and boundaries, matching ids, and writing files safely."""
