"""The master problem of `benders`: a small relaxation of the exact problem, whose physics arrives as cuts."""
