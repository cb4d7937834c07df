"""The individual-based island model of Bastolla, Lässig, Manrubia and Valleriani (2001)."""
