"""The errors of the parameters, of the estimates and of their combinations."""
