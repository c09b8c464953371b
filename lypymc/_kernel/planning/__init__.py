"""From findings to the integer tables that tell the kernel what to compute."""
