"""What turns a kernel into a public function: labels off, padding, running, and labels on."""
