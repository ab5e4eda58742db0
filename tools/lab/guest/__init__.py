"""What runs inside the lab's kernel. It is copied there alone, so it imports only the standard library."""
