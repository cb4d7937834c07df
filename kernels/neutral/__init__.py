"""Hubbell's (2001) neutral community, drawn by the urn scheme of Etienne (2005)."""
