"""Branch and price: a Dantzig–Wolfe decomposition whose columns are whole radial circuits."""
