"""From a PyTensor graph to a program for the compiled tape."""
