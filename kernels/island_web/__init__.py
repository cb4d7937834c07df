"""The continuous island models of Bastolla, Lässig, Manrubia and Valleriani (2001)."""
