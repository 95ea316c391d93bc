"""What is to be solved: media, boundary conditions and incident fields."""
