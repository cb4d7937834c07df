"""Lotka-Volterra communities on islands of many areas (Vikrant & Nilsson Jacobi 2021)."""
