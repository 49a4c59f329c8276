"""Solves random awkward cases in every way that certifies, and checks the claims against each other."""
