"""The default QP method, on a Riccati recursion."""
