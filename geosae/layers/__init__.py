"""Results as GIS layers and tables, with their styles."""
