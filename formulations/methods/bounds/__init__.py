"""Lower bounds for large radial networks, from small relaxations of each network in each stage."""
