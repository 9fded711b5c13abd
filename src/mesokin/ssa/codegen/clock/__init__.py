"""The clock of the fast kernels: it runs the events, and plans the legs between them."""
