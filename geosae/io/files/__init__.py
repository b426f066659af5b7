"""Opening input files and archives, and writing files so that nothing is lost."""
