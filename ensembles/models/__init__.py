"""Built-in models and users' functions behind one interface."""
