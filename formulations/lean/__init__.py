"""The physics of `benders`' subproblems: a small relaxation of the exact equations, which arrives as cuts."""
