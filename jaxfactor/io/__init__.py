"""Reading panels from files, and writing results to them."""
