"""Problems over positive semidefinite matrices, and the methods that solve them."""
