"""Labels off, checks, labels on: what turns a kernel into a public function."""
