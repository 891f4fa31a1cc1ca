"""One number for (gene trees, species tree): the cost protocol and its kernels."""
