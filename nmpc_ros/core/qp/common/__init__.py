"""What the QP methods share: the problem, its KKT system and the interior point."""
