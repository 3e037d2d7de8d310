"""The parallel-in-time Newton method. Iacob, Abdulsamad and Särkkä."""
