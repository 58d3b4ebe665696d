"""Problems over positive semidefinite matrices, and their methods. Private."""
