"""The randomized block-coordinate primal-dual method of Tran-Dinh and Liu."""
